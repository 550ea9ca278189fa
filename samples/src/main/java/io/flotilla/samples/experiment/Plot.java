package io.flotilla.samples.experiment;

import com.google.common.math.IntMath;
import com.google.common.math.Stats;
import io.flotilla.samples.train.Summary;
import java.awt.BasicStroke;
import java.awt.Color;
import java.awt.Font;
import java.awt.Graphics2D;
import java.awt.Rectangle;
import java.awt.geom.Ellipse2D;
import java.awt.image.BufferedImage;
import java.io.IOException;
import java.math.RoundingMode;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.function.Function;
import java.util.function.ToDoubleFunction;
import javax.imageio.ImageIO;
import org.jfree.chart.JFreeChart;
import org.jfree.chart.axis.LogarithmicAxis;
import org.jfree.chart.axis.NumberAxis;
import org.jfree.chart.plot.XYPlot;
import org.jfree.chart.renderer.xy.DeviationRenderer;
import org.jfree.chart.renderer.xy.XYErrorRenderer;
import org.jfree.data.xy.YIntervalSeries;
import org.jfree.data.xy.YIntervalSeriesCollection;

/**
 * Draws panels side by side: a line or a point for the mean of the seeds, and a band or a bar for
 * their range.
 */
public final class Plot {
  private static final int WIDTH = 620;
  private static final int HEIGHT = 400;

  /** Okabe and Ito's colours and a few more, which most colour-blind readers can tell apart. */
  private static final int[] COLOURS = {
    0x0072B2, 0xD55E00, 0x009E73, 0xCC79A7, 0xE69F00, 0x56B4E9, 0x000000, 0x999999, 0x882255,
    0x999933
  };

  private final List<JFreeChart> panels = new ArrayList<>();
  private int columns = Integer.MAX_VALUE;

  /** Adds a panel of test accuracy. Each label has one run for each seed. */
  public void add(
      String title,
      String across,
      boolean logarithmic,
      ToDoubleFunction<Summary.Point> x,
      Map<String, List<Summary>> runs) {
    YIntervalSeriesCollection lines = new YIntervalSeriesCollection();
    DeviationRenderer renderer = new DeviationRenderer(true, false);
    renderer.setAlpha(0.15f);
    runs.forEach((label, seeds) -> {
      YIntervalSeries line = new YIntervalSeries(label);
      for (int i = 0; i < seeds.get(0).curve().size(); i++) {
        int at = i;
        List<Summary.Point> points = seeds.stream().map(seed -> seed.curve().get(at)).toList();
        Stats accuracy = Stats.of(points.stream().mapToDouble(Summary.Point::testAccuracy));
        line.add(
            Stats.of(points.stream().mapToDouble(x)).mean(),
            accuracy.mean(),
            accuracy.min(),
            accuracy.max());
      }
      int index = lines.getSeriesCount();
      renderer.setSeriesPaint(index, new Color(COLOURS[index % COLOURS.length]));
      renderer.setSeriesFillPaint(index, new Color(COLOURS[index % COLOURS.length]));
      renderer.setSeriesStroke(index, new BasicStroke(2));
      lines.addSeries(line);
    });
    addPanel(
        title,
        new XYPlot(
            lines,
            logarithmic ? new LogarithmicAxis(across) : new NumberAxis(across),
            axis("test accuracy"),
            renderer));
  }

  /** Adds a panel with one point for each label, and a logarithmic axis across. */
  <T> void addPoints(
      String title,
      String across,
      String up,
      Map<String, T> runs,
      ToDoubleFunction<T> x,
      Function<T, Stats> y) {
    YIntervalSeriesCollection points = new YIntervalSeriesCollection();
    XYErrorRenderer renderer = new XYErrorRenderer();
    renderer.setDrawXError(false);
    runs.forEach((label, run) -> {
      YIntervalSeries point = new YIntervalSeries(label);
      Stats range = y.apply(run);
      point.add(x.applyAsDouble(run), range.mean(), range.min(), range.max());
      int index = points.getSeriesCount();
      renderer.setSeriesPaint(index, new Color(COLOURS[index % COLOURS.length]));
      renderer.setSeriesShape(index, new Ellipse2D.Double(-5, -5, 10, 10));
      points.addSeries(point);
    });
    LogarithmicAxis bytes = new LogarithmicAxis(across);
    bytes.setAutoRangeNextLogFlag(true);
    addPanel(title, new XYPlot(points, bytes, axis(up), renderer));
  }

  /** Ends the first row. Later ones are as long. */
  void startRow() {
    columns = panels.size();
  }

  /** Writes the panels as one PNG file. */
  public void write(Path file) throws IOException {
    int across = Math.min(columns, panels.size());
    int down = IntMath.divide(panels.size(), across, RoundingMode.CEILING);
    BufferedImage image =
        new BufferedImage(WIDTH * across, HEIGHT * down, BufferedImage.TYPE_INT_RGB);
    Graphics2D graphics = image.createGraphics();
    for (int i = 0; i < panels.size(); i++) {
      panels
          .get(i)
          .draw(graphics, new Rectangle(i % across * WIDTH, i / across * HEIGHT, WIDTH, HEIGHT));
    }
    graphics.dispose();
    ImageIO.write(image, "png", file.toFile());
  }

  private void addPanel(String title, XYPlot plot) {
    JFreeChart chart = new JFreeChart(title, new Font(Font.SANS_SERIF, Font.BOLD, 15), plot, true);
    chart.setBackgroundPaint(Color.WHITE);
    panels.add(chart);
  }

  private static NumberAxis axis(String label) {
    NumberAxis axis = new NumberAxis(label);
    axis.setAutoRangeIncludesZero(false);
    return axis;
  }
}
