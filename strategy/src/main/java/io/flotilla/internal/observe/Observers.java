package io.flotilla.internal.observe;

import io.flotilla.transport.internal.group.GroupSettings;
import io.flotilla.transport.internal.group.Loggers;
import java.io.Closeable;
import java.util.List;
import java.util.OptionalLong;
import java.util.function.LongSupplier;
import java.util.function.Supplier;
import org.slf4j.Logger;

/** All through which one worker is seen from outside: its logs, flight events and JMX bean. */
public final class Observers implements Closeable {
  private static final Logger log = Loggers.of(Observers.class);

  /** A trimmed runtime may lack the module, and then none of its classes must be loaded. */
  private static final boolean HAS_JMX =
      ModuleLayer.boot().findModule("java.management").isPresent();

  /** Gives a worker's totals, on any thread. */
  public record Source(
      Supplier<Recorder.Totals> totals,
      LongSupplier bytesSent,
      LongSupplier bytesToOtherHosts,
      Supplier<List<Integer>> ranks) {}

  private final GroupSettings settings;
  private final RunLog runLog;
  private final TensorBoardLog tensorBoard;
  private volatile Runnable removeBean = () -> {};
  private volatile Supplier<Recorder.Totals> totals = () -> Recorder.Totals.NONE;
  private volatile boolean underWay;

  /**
   * Opens the logs, if there is a directory for them.
   *
   * @throws IllegalArgumentException if that cannot be written
   */
  public Observers(GroupSettings settings) {
    this.settings = settings;
    runLog = RunLog.open(settings);
    tensorBoard = new TensorBoardLog(settings.logDirectory(), settings.rank());
  }

  /** Returns the log of JSON lines. */
  public RunLog runLog() {
    return runLog;
  }

  /** Returns all that are to be told of rounds, ending with the program's own listeners. */
  public List<Sink> sinks(Sink listeners) {
    return List.of(runLog, tensorBoard, new FlightEvents(settings.rank()), listeners);
  }

  /** Begins the life of a worker that has joined its job. */
  public void start(String run, boolean rejoined, int localRank, Source source) {
    runLog.start(settings, run, rejoined, localRank);
    totals = source.totals();
    // What a newcomer did in its last life is in the others' model, and is not repeated.
    underWay = rejoined;
    if (HAS_JMX) {
      removeBean = WorkerBean.register(settings.jobId(), settings.rank(), source);
    }
  }

  /** Records a figure of the user's. */
  public void metric(String name, long step, double value) {
    if (step > 0) {
      underWay = true;
    }
    runLog.metric(name, step, value);
    tensorBoard.metric(name, step, value);
  }

  /**
   * Records from which step the job goes on, if from any. A restore in mid-run, as of the best
   * model after training, is not a resume and leaves the curves alone.
   */
  public void onRestore(OptionalLong step) {
    if (!underWay && totals.get().rounds() == 0) {
      if (step.isPresent()) {
        log.info("Resuming from the checkpoint of step {}.", step.getAsLong());
        runLog.resume(step.getAsLong());
      }
      tensorBoard.repeatFrom(step.orElse(-1) + 1);
      underWay = step.isPresent();
    }
  }

  @Override
  public void close() {
    removeBean.run();
    tensorBoard.close();
    runLog.close();
  }
}
