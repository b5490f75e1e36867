"""One outage at one dispatch: its state, its corrective actions, its penalty and that penalty's slopes."""
