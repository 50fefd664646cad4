"""Running a wrapped model: its rows, its schedule, its fits and its replays."""
