package io.flotilla.internal.loop;

import com.google.common.base.Strings;
import java.io.Console;
import java.io.PrintStream;
import java.time.Duration;
import java.util.Locale;
import java.util.Map;
import java.util.function.LongSupplier;

/**
 * Shows how far training is, and the time that is left. On a terminal it rewrites one line, and
 * elsewhere it prints one for each tenth of the work, and at least one a minute.
 */
public final class ProgressLine implements AutoCloseable {
  private static final long REDRAW_NS = Duration.ofMillis(100).toNanos();
  private static final long REPRINT_NS = Duration.ofMinutes(1).toNanos();

  /** The loss that is shown is a running mean over about so many batches. */
  private static final int SMOOTHING = 20;

  private final PrintStream out;
  private final boolean terminal;
  private final LongSupplier clockNs;
  private int batches;
  private double loss;
  private long firstNs;
  private double firstDone;
  private long shownNs;
  private int tenth;
  private int width;

  /** Prints to a stream, by a clock in nanoseconds. */
  public ProgressLine(PrintStream out, boolean terminal, LongSupplier clockNs) {
    this.out = out;
    this.terminal = terminal;
    this.clockNs = clockNs;
  }

  /** Returns one that prints to standard output. */
  public static ProgressLine onStandardOutput() {
    return new ProgressLine(System.out, isTerminal(), System::nanoTime);
  }

  /**
   * Notes a batch. The first is not timed, since it has waited for the graph to be optimized.
   *
   * @param done the share of all the work, from 0 to 1
   */
  public void onBatch(int epoch, long step, double done, double batchLoss) {
    long now = clockNs.getAsLong();
    batches = Math.min(batches + 1, SMOOTHING);
    loss = Double.isFinite(loss) ? loss + (batchLoss - loss) / batches : batchLoss;
    if (batches == 1) {
      firstNs = now;
      firstDone = done;
      shownNs = now;
      tenth = (int) (10 * done);
    } else if (done > firstDone
        && (terminal
            ? now - shownNs >= REDRAW_NS
            : now - shownNs >= REPRINT_NS || (int) (10 * done) > tenth)) {
      shownNs = now;
      tenth = (int) (10 * done);
      Duration left =
          Duration.ofSeconds(Math.round((now - firstNs) / 1e9 * (1 - done) / (done - firstDone)));
      String line =
          String.format(
              Locale.ROOT,
              "%3d%%  epoch %d  step %d  loss %.4g  %s left",
              (int) (100 * done),
              epoch + 1,
              step,
              loss,
              asClock(left));
      show(line, !terminal);
    }
  }

  /** Prints a line that stays, with the figures of all workers. */
  public void onFigures(String when, Map<String, Double> figures) {
    StringBuilder line = new StringBuilder(when + ":");
    figures.forEach(
        (name, value) -> line.append(String.format(Locale.ROOT, "  %s %.4g", name, value)));
    show(line.toString(), true);
  }

  /** Ends a line that is still being rewritten. */
  @Override
  public void close() {
    if (width > 0) {
      out.println();
      width = 0;
    }
  }

  private void show(String line, boolean stays) {
    out.print(
        (width > 0 ? "\r" : "")
            + Strings.padEnd(line, width, ' ')
            + (stays ? System.lineSeparator() : ""));
    out.flush();
    width = stays ? 0 : line.length();
  }

  private static String asClock(Duration time) {
    return String.format(
        Locale.ROOT, "%d:%02d:%02d", time.toHours(), time.toMinutesPart(), time.toSecondsPart());
  }

  /** From Java 22 on there may be a console with no terminal, and a method that tells. */
  @SuppressWarnings("SystemConsoleNull")
  private static boolean isTerminal() {
    Console console = System.console();
    try {
      return console != null && (Boolean) Console.class.getMethod("isTerminal").invoke(console);
    } catch (ReflectiveOperationException before22) {
      return true;
    }
  }
}
