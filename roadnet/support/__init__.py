"""Arrays, compiling, threads and files: nothing here knows of roads."""
