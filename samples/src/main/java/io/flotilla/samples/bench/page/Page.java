package io.flotilla.samples.bench.page;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.stream.Collectors.joining;

import com.google.common.collect.LinkedHashMultimap;
import com.google.common.collect.SetMultimap;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.IntSummaryStatistics;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/**
 * Fills the blocks of a Markdown page, each of which lies between {@code <!--NAME-->} and {@code
 * <!--/NAME-->}. Every block is written anew, so no figure outlives its raw results.
 */
final class Page {
  private static final String PLOT = "plots/benchmarks.png";
  private static final String NOTHING = "Not measured yet.";

  private final String text;
  private final List<Section> sections;

  /** Refuses a page that lacks a block, before anything is measured for it. */
  Page(String text, List<Section> sections) {
    this.text = text;
    this.sections = sections;
    filled(Map.of());
  }

  /** Writes the page and its plot, from the results of each section by its name. */
  void write(Map<String, Measured> results, Path file) throws IOException {
    Map<String, List<Double>> ratios = ratios(results);
    if (!ratios.isEmpty()) {
      Path plot = file.toAbsolutePath().resolveSibling(PLOT);
      Files.createDirectories(plot.getParent());
      RatioPlot.write(ratios, plot);
    }
    Files.writeString(file, filled(results));
  }

  private String filled(Map<String, Measured> results) {
    String page = text;
    SetMultimap<String, String> namesByOrigin = LinkedHashMultimap.create();
    for (Section section : sections) {
      Measured measured = results.get(section.name());
      page = fill(page, section.name(), measured == null ? NOTHING : block(section, measured));
      if (measured != null) {
        namesByOrigin.put(measured.origin(), section.name());
      }
    }
    String plot = "![Flotilla's time over the best peer's](" + PLOT + ")";
    page = fill(page, "plot", ratios(results).isEmpty() ? NOTHING : plot);
    return fill(page, "origin", results.isEmpty() ? NOTHING : origins(namesByOrigin));
  }

  /** Sections that were redone elsewhere, or at another commit, are named. */
  private static String origins(SetMultimap<String, String> names) {
    boolean alike = names.keySet().size() == 1;
    return names.keySet().stream()
        .map(origin ->
            alike
                ? "Measured at " + origin + "."
                : "Measured at " + origin + ": " + String.join(", ", names.get(origin)) + ".")
        .collect(joining("\n\n"));
  }

  private Map<String, List<Double>> ratios(Map<String, Measured> results) {
    Map<String, List<Double>> ratios = new LinkedHashMap<>();
    for (Section section : sections) {
      Measured measured = results.get(section.name());
      if (measured != null) {
        ratios.putAll(section.ratios(measured));
      }
    }
    return ratios;
  }

  private static String block(Section section, Measured measured) {
    List<List<String>> table = section.table(measured);
    StringBuilder block = new StringBuilder(line(table.get(0)));
    block.append("\n|").append("---|".repeat(table.get(0).size()));
    table.stream().skip(1).forEach(row -> block.append('\n').append(line(row)));
    IntSummaryStatistics turns =
        section.runs().stream()
            .filter(Run::repeats)
            .mapToInt(run -> (int) measured.turnsOf(run).count())
            .summaryStatistics();
    if (turns.getCount() > 0) {
      block.append("\n\nTurns: ").append(turns.getMin());
      block.append(turns.getMax() > turns.getMin() ? " to " + turns.getMax() + "." : ".");
    }
    long failures = measured.outcomes().stream().filter(Measured.Outcome::failed).count();
    if (failures > 0) {
      block.append("\n\n**Runs that failed, and are left out: ").append(failures).append(".**");
    }
    return block.toString();
  }

  private static String line(List<String> cells) {
    return "| " + String.join(" | ", cells) + " |";
  }

  private static String fill(String page, String name, String content) {
    String opening = "<!--" + name + "-->";
    String closing = "<!--/" + name + "-->";
    int from = page.indexOf(opening);
    int to = page.indexOf(closing);
    checkArgument(from >= 0 && to > from, "The page has no block from %s to %s", opening, closing);
    return page.substring(0, from) + opening + "\n\n" + content + "\n\n" + page.substring(to);
  }
}
