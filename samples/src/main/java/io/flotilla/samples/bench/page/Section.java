package io.flotilla.samples.bench.page;

import java.util.List;
import java.util.Map;

/** One table of the page, and the commands that measure it. */
interface Section {
  /** Returns the name of its markers in the page, and of its file of results. */
  String name();

  List<Run> runs();

  /** Returns the table's cells, of which the first row is the heading. */
  List<List<String>> table(Measured measured);

  /** Returns its lines of the plot: each case, with our time over the best peer's in each turn. */
  default Map<String, List<Double>> ratios(Measured measured) {
    return Map.of();
  }
}
