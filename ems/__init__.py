"""The controller: state and forecast in, setpoints out."""
