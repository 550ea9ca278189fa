package io.flotilla.cli.report;

import static java.util.stream.Collectors.groupingBy;
import static java.util.stream.Collectors.joining;

import com.google.common.collect.ImmutableList;
import com.google.common.collect.Lists;
import com.google.common.html.HtmlEscapers;
import com.google.common.math.IntMath;
import com.google.common.math.Stats;
import java.math.BigDecimal;
import java.math.RoundingMode;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.function.ToDoubleFunction;

/** A line chart as inline SVG. */
final class Chart {
  private static final int MAX_POINTS = 400;
  private static final ImmutableList<String> COLOURS =
      ImmutableList.of(
          "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555", "#882255");

  private record Point(double x, double y) {}

  private record Line(int rank, List<Point> points) {}

  private Chart() {}

  /**
   * Draws a figure against the step, with a line for each rank that breaks while it is dead. Dashes
   * mark where the job resumed.
   */
  static String byRank(
      Run run, String title, List<Run.Event> events, ToDoubleFunction<Run.Event> figure) {
    if (events.isEmpty()) {
      return "";
    }
    Map<Integer, List<Run.Event>> byRank =
        new TreeMap<>(events.stream().collect(groupingBy(Run.Event::rank)));
    List<Line> lines = new ArrayList<>();
    byRank.forEach((rank, own) -> {
      int perPoint = IntMath.divide(own.size(), MAX_POINTS, RoundingMode.UP);
      run.byLife(rank, own)
          .forEach(life -> lines.add(new Line(rank, means(life, perPoint, figure))));
    });
    Stats steps = Stats.of(events.stream().mapToLong(Run.Event::step));
    Stats values =
        Stats.of(lines.stream().flatMap(line -> line.points.stream()).mapToDouble(Point::y));
    Axis x = Axis.covering(steps.min(), steps.max(), 1);
    Axis y = Axis.covering(values.min(), values.max(), 0);
    StringBuilder svg =
        new StringBuilder(
            "<figure><h3>"
                + HtmlEscapers.htmlEscaper().escape(title)
                + "</h3><svg viewBox='0 0 480 250' role='img'>");
    for (BigDecimal tick : y.ticks()) {
      double at = 210 - 200 * y.place(tick.doubleValue());
      svg.append(
          "<path d='M60 %.1fH465' stroke='#ddd'/><text x='54' y='%.1f' text-anchor='end'>%s</text>"
              .formatted(at, at + 4, Axis.label(tick)));
    }
    for (BigDecimal tick : x.ticks()) {
      svg.append(
          "<text x='%.1f' y='228' text-anchor='middle'>%s</text>"
              .formatted(60 + 400 * x.place(tick.doubleValue()), Axis.label(tick)));
    }
    svg.append("<text x='260' y='245' text-anchor='middle'>step</text>");
    run.all("resume")
        .mapToLong(Run.Event::step)
        .distinct()
        .filter(step -> step >= steps.min() && step <= steps.max())
        .forEach(step ->
            svg.append(
                "<path d='M%.1f 10V210' stroke='#888' stroke-dasharray='4'><title>resumed from step %d</title></path>"
                    .formatted(60 + 400 * x.place((double) step), step)));
    for (Line line : lines) {
      List<String> points =
          line.points.stream()
              .map(at -> "%.1f,%.1f".formatted(60 + 400 * x.place(at.x), 210 - 200 * y.place(at.y)))
              .toList();
      // The first point comes twice, so that a lone one shows as a dot.
      svg.append(
          "<polyline fill='none' stroke-width='%d' stroke-linecap='round' stroke='%s' points='%s %s'/>"
              .formatted(
                  points.size() == 1 ? 6 : 2,
                  colour(line.rank),
                  points.get(0),
                  String.join(" ", points)));
    }
    String legend =
        byRank.keySet().stream()
            .map(rank ->
                "<span><i style='background:%s'></i>rank %d</span>".formatted(colour(rank), rank))
            .collect(joining(" "));
    return svg + "</svg><figcaption>" + legend + "</figcaption></figure>";
  }

  private static List<Point> means(
      List<Run.Event> events, int perPoint, ToDoubleFunction<Run.Event> figure) {
    return Lists.partition(events, perPoint).stream()
        .map(some ->
            new Point(
                (double) some.get(0).step(),
                some.stream()
                    .mapToDouble(event -> figure.applyAsDouble(event) / some.size())
                    .sum()))
        .toList();
  }

  private static String colour(int rank) {
    return COLOURS.get(Math.floorMod(rank, COLOURS.size()));
  }
}
