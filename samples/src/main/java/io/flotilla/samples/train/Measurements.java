package io.flotilla.samples.train;

import static java.util.Objects.requireNonNull;

import com.google.common.base.Stopwatch;
import io.flotilla.Snapshot;
import io.flotilla.Trainer;
import io.flotilla.Worker;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.DoubleSupplier;
import org.tensorflow.Session;

/** Times and tests one worker's training, and makes the summary of it. */
final class Measurements implements Trainer.Listener {
  /** The loss that is reported is a running mean over about so many steps. */
  private static final int SMOOTHING = 20;

  private final TrainOptions options;
  private final Task.Model model;
  private final Worker worker;
  private final Session session;
  private final DoubleSupplier epochs;
  private final int stepsPerEpoch;
  private final TrainingRun.Progress progress;
  private final Stopwatch clock = Stopwatch.createUnstarted();
  private final RoundTimer rounds = new RoundTimer();
  private final List<Summary.Point> curve = new ArrayList<>();
  private volatile boolean leads;
  private long batches;
  private double loss = Double.NaN;
  private long warmBatches;
  private double warmSeconds;

  /**
   * Watches a model.
   *
   * @param epochs tells how many the job has done
   */
  Measurements(
      TrainOptions options,
      Task.Model model,
      Worker worker,
      Session session,
      DoubleSupplier epochs,
      int stepsPerEpoch,
      TrainingRun.Progress progress) {
    this.options = options;
    this.model = model;
    this.worker = worker;
    this.session = session;
    this.epochs = epochs;
    this.stepsPerEpoch = stepsPerEpoch;
    this.progress = progress;
    leads = worker.rank() == 0;
    worker.addListener(
        new Worker.Listener() {
          @Override
          public void onMembershipChange(int generation, List<Integer> ranks) {
            leads = ranks.get(0) == worker.rank();
          }
        });
  }

  /**
   * Starts the clock again, which stands for the first step and while a model is tested or saved.
   */
  void beforeBatch() {
    if (batches > 0 && !clock.isRunning()) {
      clock.start();
    }
  }

  @Override
  public void onBatch(long step, Map<String, Double> figures) throws IOException {
    rounds.update(worker.snapshot());
    double batchLoss = requireNonNull(figures.get("loss"));
    batches++;
    // The first loss is left out at once, since it is that of the first weights.
    loss = batches <= 2 ? batchLoss : loss + (batchLoss - loss) / Math.min(batches - 1, SMOOTHING);
    double done = epochs.getAsDouble();
    long left = options.stepsLeft(step, done, stepsPerEpoch);
    if (batches <= Math.max(1, (batches + left) / 4)) {
      warmBatches = batches;
      warmSeconds = seconds();
    }
    if (leads) {
      progress.at(step, step + left, loss);
    }
    boolean epochIsOver = options.out != null && done == Math.floor(done);
    boolean tests = options.evaluateEvery > 0 ? step % options.evaluateEvery == 0 : epochIsOver;
    boolean saves = options.checkpointEvery > 0 ? step % options.checkpointEvery == 0 : epochIsOver;
    if (clock.isRunning() && (tests || saves || left == 0)) {
      clock.stop();
    }
    if (leads && tests && left > 0) {
      test(step, done);
    }
  }

  /** Tests the final model. The lowest rank that is left returns the summary. */
  Optional<Summary> summarize(long step) throws IOException {
    if (!leads) {
      return Optional.empty();
    }
    double seconds = seconds();
    double samples = (double) (batches - warmBatches) * options.batchSize * worker.size();
    Task.Score score = test(step, epochs.getAsDouble());
    Snapshot totals = worker.snapshot();
    return Optional.of(
        new Summary(
            worker.size(),
            List.copyOf(totals.departures().values()),
            model.parameters(),
            step,
            totals.rounds(),
            score.accuracy(),
            score.loss(),
            totals.bytesSent(),
            rounds.communicationShare(),
            seconds,
            seconds > warmSeconds ? samples / (seconds - warmSeconds) : 0,
            options.strategy().toString(),
            curve));
  }

  private Task.Score test(long step, double epoch) throws IOException {
    double seconds = seconds();
    Task.Score score = model.score(session);
    worker.logMetric("test_accuracy", step, score.accuracy());
    if (score.loss() != null) {
      worker.logMetric("validation_loss", step, score.loss());
    }
    if (Double.isFinite(loss)) {
      curve.add(new Summary.Point(step, epoch, seconds, loss, score.accuracy()));
    }
    return score;
  }

  private double seconds() {
    return clock.elapsed().toNanos() / 1e9;
  }
}
