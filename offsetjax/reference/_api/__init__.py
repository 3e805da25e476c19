"""A file for each public function, named as in `offsetjax/_api`."""
