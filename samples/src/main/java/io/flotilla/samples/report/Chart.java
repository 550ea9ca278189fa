package io.flotilla.samples.report;

import static java.util.stream.Collectors.groupingBy;

import com.google.common.collect.ImmutableList;
import com.google.common.collect.Lists;
import com.google.common.html.HtmlEscapers;
import com.google.common.math.IntMath;
import com.google.common.math.Stats;
import java.math.RoundingMode;
import java.util.List;
import java.util.TreeMap;
import java.util.function.ToDoubleFunction;
import java.util.stream.Collectors;

/** A line chart as inline SVG. */
final class Chart {
  private static final int MAX_POINTS = 400;
  private static final ImmutableList<String> COLOURS =
      ImmutableList.of(
          "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555", "#882255");

  private Chart() {}

  /** Draws a figure against the step, with a line for each rank. */
  static String byRank(String title, List<Run.Event> events, ToDoubleFunction<Run.Event> figure) {
    if (events.isEmpty()) {
      return "";
    }
    Stats x = Stats.of(events.stream().mapToLong(Run.Event::step));
    Stats y = Stats.of(events.stream().mapToDouble(figure));
    StringBuilder svg =
        new StringBuilder(
            "<figure><h3>"
                + HtmlEscapers.htmlEscaper().escape(title)
                + "</h3><svg viewBox='0 0 480 250' role='img'>");
    for (int i = 0; i <= 4; i++) {
      svg.append(
          "<path d='M60 %dH465' stroke='#ddd'/><text x='54' y='%d' text-anchor='end'>%.3g</text>"
              .formatted(210 - 50 * i, 214 - 50 * i, y.min() + (y.max() - y.min()) * i / 4));
      svg.append(
          "<text x='%d' y='228' text-anchor='middle'>%.0f</text>"
              .formatted(60 + 100 * i, x.min() + (x.max() - x.min()) * i / 4));
    }
    svg.append("<text x='260' y='245' text-anchor='middle'>step</text>");
    StringBuilder legend = new StringBuilder();
    events.stream()
        .collect(groupingBy(Run.Event::rank, TreeMap::new, Collectors.toList()))
        .forEach(
            (rank, own) -> {
              String colour = COLOURS.get(Math.floorMod(rank, COLOURS.size()));
              List<String> points =
                  Lists.partition(own, IntMath.divide(own.size(), MAX_POINTS, RoundingMode.UP))
                      .stream()
                      .map(
                          some ->
                              "%.1f,%.1f"
                                  .formatted(
                                      60 + 400 * place((double) some.get(0).step(), x),
                                      210
                                          - 200
                                              * place(
                                                  Stats.of(some.stream().mapToDouble(figure))
                                                      .mean(),
                                                  y)))
                      .toList();
              // The first point comes twice, so that a lone one shows as a dot.
              svg.append(
                  "<polyline fill='none' stroke-width='%d' stroke-linecap='round' stroke='%s' points='%s %s'/>"
                      .formatted(
                          points.size() == 1 ? 6 : 2,
                          colour,
                          points.get(0),
                          String.join(" ", points)));
              legend.append(
                  "<span><i style='background:%s'></i>rank %d</span> ".formatted(colour, rank));
            });
    return svg + "</svg><figcaption>" + legend + "</figcaption></figure>";
  }

  private static double place(double value, Stats range) {
    return range.max() > range.min() ? (value - range.min()) / (range.max() - range.min()) : 0.5;
  }
}
