"""What the service keeps: a folder of files, and a database that describes them."""
