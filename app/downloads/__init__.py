"""Files that leave the installation: spreadsheets and PDF documents, and the logging of each."""
