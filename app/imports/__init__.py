"""Reading files of patients, previewing them against a trial, and importing them."""
