-- The forgeries and valid answers that a grade tried. `cases_tried` is a hexadecimal number with one bit for
-- each row of zones/cases.toml, the first row lowest. `cases_failed` has the names of the forgeries that were
-- delivered and of the valid answers that were rejected. Earlier rows have neither, and tried one forgery.

ALTER TABLE responders ADD COLUMN cases_tried TEXT;
ALTER TABLE responders ADD COLUMN cases_failed TEXT;
ALTER TABLE grades ADD COLUMN cases_tried TEXT;
ALTER TABLE grades ADD COLUMN cases_failed TEXT;
