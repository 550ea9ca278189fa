package io.flotilla.samples.bench.page;

import java.awt.BasicStroke;
import java.awt.Color;
import java.awt.Font;
import java.awt.geom.Ellipse2D;
import java.io.IOException;
import java.nio.file.Path;
import java.text.DecimalFormat;
import java.text.DecimalFormatSymbols;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import org.jfree.chart.ChartUtils;
import org.jfree.chart.JFreeChart;
import org.jfree.chart.axis.LogAxis;
import org.jfree.chart.axis.NumberTickUnit;
import org.jfree.chart.axis.SymbolAxis;
import org.jfree.chart.plot.ValueMarker;
import org.jfree.chart.plot.XYPlot;
import org.jfree.chart.renderer.xy.XYErrorRenderer;
import org.jfree.data.xy.XIntervalSeries;
import org.jfree.data.xy.XIntervalSeriesCollection;

/** Draws our time over the best peer's: for each case a point at the median, and its range. */
final class RatioPlot {
  private static final Font FONT = new Font(Font.SANS_SERIF, Font.PLAIN, 14);
  private static final Color AHEAD = new Color(0x0072B2);
  private static final Color BEHIND = new Color(0xD55E00);
  private static final Color LEVEL = Color.GRAY;

  private RatioPlot() {}

  static void write(Map<String, List<Double>> ratios, Path file) throws IOException {
    XIntervalSeriesCollection points = new XIntervalSeriesCollection();
    XYErrorRenderer renderer = new XYErrorRenderer();
    renderer.setDrawYError(false);
    renderer.setErrorStroke(new BasicStroke(2));
    ratios.forEach((title, turns) -> {
      Spread spread = Spread.of(turns);
      int row = points.getSeriesCount();
      XIntervalSeries point = new XIntervalSeries(title);
      point.add(spread.median(), spread.least(), spread.most(), row);
      points.addSeries(point);
      renderer.setSeriesShape(row, new Ellipse2D.Double(-5, -5, 10, 10));
      renderer.setSeriesPaint(row, spread.most() < 1 ? AHEAD : spread.least() > 1 ? BEHIND : LEVEL);
    });
    SymbolAxis cases = new SymbolAxis(null, ratios.keySet().toArray(String[]::new));
    cases.setInverted(true);
    cases.setGridBandsVisible(false);
    cases.setTickLabelFont(FONT);
    XYPlot plot =
        new XYPlot(
            points, axis(ratios.values().stream().flatMap(List::stream).toList()), cases, renderer);
    plot.addDomainMarker(new ValueMarker(1, Color.BLACK, new BasicStroke(1.5f)));
    JFreeChart chart =
        new JFreeChart(
            "Flotilla's time over the best peer's", FONT.deriveFont(Font.BOLD, 16), plot, false);
    chart.setBackgroundPaint(Color.WHITE);
    ChartUtils.saveChartAsPNG(file.toFile(), chart, 860, 110 + 28 * ratios.size());
  }

  private static LogAxis axis(List<Double> ratios) {
    Spread all = Spread.of(ratios);
    LogAxis axis = new LogAxis("Left of 1, Flotilla is faster. Median and range of the turns.");
    axis.setBase(2);
    axis.setTickUnit(new NumberTickUnit(1));
    axis.setNumberFormatOverride(
        new DecimalFormat("0.###", DecimalFormatSymbols.getInstance(Locale.ROOT)));
    axis.setRange(Math.min(0.5, all.least()) / 1.25, Math.max(2, all.most()) * 1.25);
    axis.setLabelFont(FONT);
    axis.setTickLabelFont(FONT);
    return axis;
  }
}
