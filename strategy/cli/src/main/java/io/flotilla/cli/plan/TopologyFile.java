package io.flotilla.cli.plan;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.base.Ascii;
import com.google.common.collect.ImmutableMap;
import com.google.common.collect.Maps;
import com.google.common.math.DoubleMath;
import io.flotilla.Topology;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Locale;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.DoubleStream;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/** Reads {@code --topology}: a name, or a file with a mixing matrix or a list of edges. */
public final class TopologyFile {
  private static final String DECIMAL = "[-+]?(?:\\d+[.,]?\\d*|[.,]\\d+)(?:[eE][-+]?\\d+)?";
  private static final Pattern NUMBER =
      Pattern.compile("(" + DECIMAL + ")(?: ?/ ?(" + DECIMAL + ")| ?(%))?");

  /** The topologies that have names, by name. */
  public static final ImmutableMap<String, Topology> NAMED =
      Maps.uniqueIndex(
          List.of(
              Topology.ring(),
              Topology.line(),
              Topology.star(),
              Topology.torus(),
              Topology.hypercube(),
              Topology.complete(),
              Topology.onePeer()),
          Topology::toString);

  private TopologyFile() {}

  /** Returns the topology, or refuses it with the file, the line and the cause. */
  public static Topology parse(String nameOrFile) throws IOException {
    Topology named = NAMED.get(nameOrFile.toLowerCase(Locale.ROOT));
    if (named != null) {
      return named;
    }
    Path file = Path.of(nameOrFile);
    checkArgument(
        Files.isReadable(file) && !Files.isDirectory(file),
        "--topology '%s' is neither a file nor one of %s",
        nameOrFile,
        NAMED.keySet());
    try {
      return read(body(Table.read(file)));
    } catch (IllegalArgumentException e) {
      throw new IllegalArgumentException(file + ": " + e.getMessage(), e);
    }
  }

  /** Drops a last column that is words in every row. */
  private static List<Table.Row> withoutNotes(List<Table.Row> rows) {
    boolean notes =
        rows.stream()
            .allMatch(row ->
                row.cells().size() > 2
                    && row.cells().get(row.cells().size() - 1).matches("\\p{L}.*"));
    return notes
        ? rows.stream()
            .map(row -> new Table.Row(row.line(), row.cells().subList(0, row.cells().size() - 1)))
            .toList()
        : rows;
  }

  /** Drops titles, a header, and a column of row names. */
  private static List<Table.Row> body(List<Table.Row> all) {
    List<Table.Row> rows = withoutNotes(all.stream().dropWhile(TopologyFile::isWords).toList());
    checkArgument(!rows.isEmpty(), "it holds no row of numbers");
    List<String> first = rows.get(0).cells();
    boolean corner =
        first.size() > 2
            && !isNumber(first.get(0))
            && counts(first.subList(1, first.size()))
            && first.size() == rows.size();
    boolean numbered = first.size() > 2 && counts(first) && first.size() == rows.size() - 1;
    List<Table.Row> body = corner || numbered ? rows.subList(1, rows.size()) : rows;
    List<String> column = body.stream().map(row -> row.cells().get(0)).toList();
    boolean extraColumn = body.stream().allMatch(row -> row.cells().size() == body.size() + 1);
    // One row of two ranks is an edge.
    boolean named =
        column.stream().noneMatch(TopologyFile::isNumber)
            || (extraColumn && body.size() > 1 && counts(column));
    return named
        ? body.stream()
            .map(row -> new Table.Row(row.line(), row.cells().subList(1, row.cells().size())))
            .toList()
        : body;
  }

  private static Topology read(List<Table.Row> rows) {
    double[][] numbers = rows.stream().map(TopologyFile::numbers).toArray(double[][]::new);
    boolean whole =
        Stream.of(numbers)
            .flatMapToDouble(DoubleStream::of)
            .allMatch(DoubleMath::isMathematicalInteger);
    if (numbers[0].length == 2 && (whole || rows.size() > 2)) {
      checkArgument(
          rows.size() != 2 || Stream.of(numbers).anyMatch(row -> DoubleStream.of(row).sum() != 1),
          "lines %s and %s could be a matrix that never mixes, or one edge twice. Two workers need"
              + " the one line: 0 1",
          rows.get(0).line(),
          rows.get(rows.size() - 1).line());
      return Topology.ofEdges(
          IntStream.range(0, rows.size())
              .mapToObj(i -> edge(rows.get(i), numbers[i]))
              .toArray(int[][]::new));
    }
    try {
      return Topology.of(numbers);
    } catch (IllegalArgumentException e) {
      Matcher row = Pattern.compile(": row (\\d+)").matcher(String.valueOf(e.getMessage()));
      throw row.find()
          ? new IllegalArgumentException(
              "line " + rows.get(Integer.parseInt(row.group(1))).line() + ": " + e.getMessage(), e)
          : e;
    }
  }

  private static int[] edge(Table.Row row, double[] ends) {
    checkArgument(
        ends.length == 2
            && DoubleStream.of(ends)
                .allMatch(end -> end >= 0 && end < Topology.MAX_WORKERS && end == Math.rint(end)),
        "line %s: an edge is two ranks from 0 to %s, not %s",
        row.line(),
        Topology.MAX_WORKERS - 1,
        row.cells());
    return new int[] {(int) ends[0], (int) ends[1]};
  }

  private static double[] numbers(Table.Row row) {
    checkArgument(
        row.cells().size() <= Topology.MAX_WORKERS,
        "line %s: a topology has at most %s workers",
        row.line(),
        Topology.MAX_WORKERS);
    return row.cells().stream()
        .mapToDouble(cell -> {
          Matcher number = NUMBER.matcher(cell);
          checkArgument(
              number.matches(),
              "line %s: '%s' is not a number",
              row.line(),
              Ascii.truncate(cell, 30, "..."));
          double divisor =
              number.group(2) != null
                  ? decimal(number.group(2))
                  : number.group(3) != null ? 100 : 1;
          return decimal(number.group(1)) / divisor;
        })
        .toArray();
  }

  private static double decimal(String text) {
    return Double.parseDouble(text.replace(',', '.'));
  }

  private static boolean isNumber(String cell) {
    return NUMBER.matcher(cell).matches();
  }

  /**
   * A row of numbers with one slip of the finger is not a title, and must not be dropped as one.
   */
  private static boolean isWords(Table.Row row) {
    return row.cells().stream()
                .filter(cell -> !cell.isEmpty())
                .mapToInt(cell -> isNumber(cell) ? -1 : 1)
                .sum()
            > 0
        && row.cells().stream().anyMatch(cell -> cell.matches(".*\\p{L}.*"));
  }

  /** Returns whether the cells count up from 0 or 1. */
  private static boolean counts(List<String> cells) {
    return IntStream.of(0, 1)
        .anyMatch(from ->
            IntStream.range(0, cells.size())
                .allMatch(i -> cells.get(i).equals(Integer.toString(from + i))));
  }
}
