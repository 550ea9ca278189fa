package io.flotilla.samples.train;

import com.google.common.base.Stopwatch;
import com.sun.jna.Function;
import com.sun.jna.Platform;
import me.tongfei.progressbar.ConsoleProgressBarConsumer;
import me.tongfei.progressbar.ProgressBar;
import me.tongfei.progressbar.ProgressBarBuilder;
import me.tongfei.progressbar.ProgressBarStyle;
import org.jspecify.annotations.Nullable;

/** Shows progress: as one bar on a terminal, and otherwise as a line for each tenth. */
final class ProgressView implements Trainer.Progress, AutoCloseable {
  private final boolean terminal = isTerminal();
  private final Stopwatch clock = Stopwatch.createUnstarted();
  private @Nullable ProgressBar bar;
  private long firstStep;
  private long tenth;

  @Override
  public synchronized void at(long step, long steps, double loss) {
    if (!clock.isRunning()) {
      clock.start();
      firstStep = step;
      tenth = 10 * step / steps;
    }
    double left = clock.elapsed().toMillis() / 1e3 * (steps - step) / Math.max(1, step - firstStep);
    if (terminal) {
      if (bar == null) {
        bar =
            new ProgressBarBuilder()
                .setTaskName("Training")
                .setInitialMax(steps)
                .setUpdateIntervalMillis(100)
                .hideEta()
                .setStyle(ProgressBarStyle.ASCII)
                .setConsumer(new ConsoleProgressBarConsumer(System.out, 79))
                .build();
      }
      bar.stepTo(step).setExtraMessage("loss %.3f, ETA %.0f s".formatted(loss, left));
    } else if (10 * step / steps > tenth) {
      tenth = 10 * step / steps;
      System.out.printf("step %d/%d  loss %.3f  ETA %.0f s%n", step, steps, loss, left);
    }
  }

  @Override
  public synchronized void close() {
    if (bar != null) {
      bar.close();
    }
  }

  /** System.console() also wants standard input, and from Java 22 says yes to anything. */
  private static boolean isTerminal() {
    return !Platform.isWindows()
        && Function.getFunction("c", "isatty").invokeInt(new Object[] {1}) == 1;
  }
}
