"""The one reader of sensors' files, be they common or an agent's own, finished or growing."""
