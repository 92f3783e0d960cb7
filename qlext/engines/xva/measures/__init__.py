"""Things measured on the paths, one to a file. `base.Measure` says what each must do."""
