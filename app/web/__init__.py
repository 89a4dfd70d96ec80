"""The server: its list of routers and jobs, and what every route shares."""
