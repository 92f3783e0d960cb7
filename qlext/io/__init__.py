"""Tables, job files and saved models in; reports and plots out."""
