"""The hash chain and its texts. It knows no subject."""
