"""Tables, histories and saved models, in and out."""
