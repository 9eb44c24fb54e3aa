"""What must hold: the spec (pydantic), the data that comes in (pandera), and what goes out (Great Expectations)."""
