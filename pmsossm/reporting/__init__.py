"""Tables, plots and pages. The name leaves `pmsossm.report` to the public function."""
