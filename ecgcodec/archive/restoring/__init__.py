"""Write the files of an archive out, as they were or exported."""
