package io.flotilla.samples.train;

import com.google.common.base.Stopwatch;
import com.google.common.collect.Lists;
import io.flotilla.Checkpoints;
import io.flotilla.LocalOptimizer;
import io.flotilla.SavedModels;
import io.flotilla.Snapshot;
import io.flotilla.Worker;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import org.tensorflow.Graph;
import org.tensorflow.Session;
import org.tensorflow.Signature;
import org.tensorflow.framework.optimizers.Optimizer.GradAndVar;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.ConfigProto;
import org.tensorflow.types.family.TType;

/** One worker's training loop. */
public final class Trainer {
  /** Is told how far the leading worker has come. */
  public interface Progress {
    /** Is called after each step, with a running mean of the loss. */
    void at(long step, long steps, double loss);
  }

  /** Says that training has stopped for a signal, and has been saved. */
  static final class Stopped extends IOException {
    private static final long serialVersionUID = 1;

    Stopped(long step, long steps) {
      super("stopped and saved at step %d of %d. Add --resume to carry on".formatted(step, steps));
    }
  }

  private final TrainOptions options;
  private final Task task;
  private final Worker worker;
  private final int stepsPerEpoch;
  private final Stopwatch clock = Stopwatch.createUnstarted();
  private final List<Summary.Point> curve = new ArrayList<>();
  private volatile boolean leads;

  /** Checks the options. */
  public Trainer(TrainOptions options, Task task, Worker worker) throws IOException {
    options.check(task, worker.size());
    this.options = options;
    this.task = task;
    this.worker = worker;
    stepsPerEpoch = task.stepsPerEpoch(worker.size(), options.batchSize);
    leads = worker.rank() == 0;
    worker.addListener(
        new Worker.Listener() {
          @Override
          public void onMembershipChange(int generation, List<Integer> ranks) {
            leads = ranks.get(0) == worker.rank();
          }
        });
  }

  /** Trains. The lowest rank that is left returns the summary, and the others nothing. */
  public Optional<Summary> run(ConfigProto config, Progress progress) throws IOException {
    try (Graph graph = new Graph();
        Task.Model model = task.build(graph, options, worker)) {
      LocalOptimizer optimizer = options.optimizer(graph, worker, stepsPerEpoch);
      Op train =
          options.twoTrainingOps
              ? minimizeInHalves(optimizer, model)
              : optimizer.minimize(model.loss());
      try (Session session = new Session(graph, config);
          Scalars scalars = new Scalars(worker, options.out)) {
        return loop(session, model, optimizer, train, scalars, progress);
      }
    }
  }

  private Optional<Summary> loop(
      Session session,
      Task.Model model,
      LocalOptimizer optimizer,
      Op train,
      Scalars scalars,
      Progress progress)
      throws IOException {
    Checkpoints checkpoints =
        options.out == null ? null : new Checkpoints(optimizer, options.out.resolve("checkpoints"));
    if (options.out != null) {
      new RunDirectory(options.out).writeClasses(task.derivedClasses(), worker.rank());
    }
    long steps = options.totalSteps(stepsPerEpoch);
    long step = checkpoints != null && options.resume ? checkpoints.restore(session).orElse(0) : 0;
    long first = -1;
    long warm = step + (steps - step) / 4;
    double warmSeconds = 0;
    double loss = Double.NaN;
    RoundTimer rounds = new RoundTimer();
    while (step < steps && !(checkpoints != null && optimizer.shouldStop(session))) {
      float batchLoss = model.step(session, train, step);
      rounds.update(worker.snapshot());
      if (first < 0 || options.twoTrainingOps) {
        // A worker that has rejoined now has the others' step count.
        step = optimizer.step(session) - 1;
      }
      if (first < 0) {
        first = step;
        clock.start();
      }
      step++;
      // The first loss is left out at once: after a rejoin it is that of a model since replaced.
      loss =
          step - first <= 2
              ? batchLoss
              : loss + (batchLoss - loss) / Math.min(step - first - 1, 20);
      warmSeconds = step <= warm ? seconds() : warmSeconds;
      clock.stop();
      if (leads) {
        progress.at(step, steps, loss);
      }
      if (step % Math.max(1, steps / 200) == 0) {
        scalars.write("loss", step, loss);
      }
      if (leads && isDue(step, options.evaluateEvery) && step < steps) {
        evaluate(session, model, scalars, step, loss);
      }
      if (checkpoints != null && (isDue(step, options.checkpointEvery) || step == steps)) {
        checkpoints.save(session);
      }
      clock.start();
    }
    if (checkpoints != null && step < steps) {
      checkpoints.save(session);
      throw new Stopped(step, steps);
    }
    double seconds = seconds();
    Snapshot totals = worker.snapshot();
    if (options.out == null) {
      optimizer.synchronize(session);
    } else {
      SavedModels.export(
          optimizer,
          session,
          new RunDirectory(options.out).model(),
          model.signatures().toArray(Signature[]::new));
    }
    if (!leads) {
      return Optional.empty();
    }
    Task.Score score = evaluate(session, model, scalars, step, loss);
    double samples =
        (double) (step - Math.max(warm, first + 1)) * options.batchSize * worker.size();
    return Optional.of(
        new Summary(
            worker.size(),
            List.copyOf(worker.snapshot().departures().values()),
            model.parameters(),
            step,
            totals.rounds(),
            score.accuracy(),
            score.loss(),
            worker.snapshot().bytesSent(),
            rounds.communicationShare(),
            seconds,
            ratio(samples, seconds - warmSeconds),
            options.strategy().toString(),
            curve));
  }

  /**
   * Gives each half of the variables a training op of its own, and returns an op that runs both.
   */
  private static Op minimizeInHalves(LocalOptimizer optimizer, Task.Model model) {
    List<GradAndVar<?>> pairs = optimizer.computeGradients(model.loss());
    Ops tf = optimizer.getTF();
    Ops afterAll =
        tf.withControlDependencies(pairs.stream().<Op>map(GradAndVar::getGradient).toList());
    List<Op> halves = new ArrayList<>();
    for (List<GradAndVar<?>> half : Lists.partition(pairs, (pairs.size() + 1) / 2)) {
      halves.add(
          optimizer.applyGradients(
              half.stream().<GradAndVar<?>>map(pair -> delayed(afterAll, pair)).toList(),
              "half" + halves.size()));
    }
    return tf.withControlDependencies(halves).noOp();
  }

  private static <T extends TType> GradAndVar<T> delayed(Ops after, GradAndVar<T> pair) {
    return new GradAndVar<>(after.identity(pair.getGradient()).asOutput(), pair.getVariable());
  }

  private boolean isDue(long step, int every) {
    return every > 0 ? step % every == 0 : options.out != null && step % stepsPerEpoch == 0;
  }

  private Task.Score evaluate(
      Session session, Task.Model model, Scalars scalars, long step, double loss)
      throws IOException {
    double seconds = seconds();
    Task.Score score = model.score(session);
    scalars.write("test_accuracy", step, score.accuracy());
    if (score.loss() != null) {
      scalars.write("validation_loss", step, score.loss());
    }
    if (Double.isFinite(loss)) {
      curve.add(
          new Summary.Point(step, (double) step / stepsPerEpoch, seconds, loss, score.accuracy()));
    }
    return score;
  }

  private double seconds() {
    return clock.elapsed().toNanos() / 1e9;
  }

  private static double ratio(double part, double whole) {
    return whole > 0 ? part / whole : 0;
  }
}
