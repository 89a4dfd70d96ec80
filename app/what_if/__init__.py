"""Looking ahead from a trial without changing it: pathways, pending outcomes and the sandbox."""
