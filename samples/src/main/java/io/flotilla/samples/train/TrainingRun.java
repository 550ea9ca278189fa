package io.flotilla.samples.train;

import com.google.common.collect.Lists;
import io.flotilla.Checkpoints;
import io.flotilla.LocalOptimizer;
import io.flotilla.Sampler;
import io.flotilla.Trainer;
import io.flotilla.Worker;
import io.flotilla.transport.internal.config.Settings;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Session;
import org.tensorflow.Signature;
import org.tensorflow.Tensor;
import org.tensorflow.framework.optimizers.Optimizer.GradAndVar;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Placeholder;
import org.tensorflow.proto.ConfigProto;
import org.tensorflow.types.TInt64;
import org.tensorflow.types.family.TType;

/** One worker's part of {@code train}: it sets the library's trainer up as the options say. */
public final class TrainingRun {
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

  /** Checks the options. */
  public TrainingRun(TrainOptions options, Task task, Worker worker) throws IOException {
    options.check(task, worker.size());
    this.options = options;
    this.task = task;
    this.worker = worker;
    stepsPerEpoch = options.stepsPerEpoch(task, worker.size());
  }

  /** Trains. The lowest rank that is left returns the summary, and the others nothing. */
  public Optional<Summary> run(ConfigProto config, Progress progress) throws IOException {
    try (Graph graph = new Graph()) {
      Task.Model model = task.build(graph, options);
      Operand<TInt64> scheduleStep =
          Ops.create(graph).placeholder(TInt64.class, Placeholder.shape(Shape.scalar()));
      LocalOptimizer optimizer = options.optimizer(graph, worker, stepsPerEpoch, scheduleStep);
      Op train =
          options.twoTrainingOps
              ? minimizeInHalves(optimizer, model)
              : optimizer.minimize(model.loss());
      Sampler sampler = sampler();
      try (Session session = new Session(graph, config);
          ReadAhead batches = new ReadAhead(model, sampler, optimizer, session)) {
        Measurements measurements =
            new Measurements(
                options, model, worker, session, batches::epochs, stepsPerEpoch, progress);
        Trainer<Operand<?>> trainer =
            Trainer.of(optimizer, session, train, model.loss()).listener(measurements).quiet();
        trainer.data(
            sampler,
            batch -> {
              measurements.beforeBatch();
              Map<Operand<?>, Tensor> feeds = new HashMap<>(batches.load(batch));
              long before = Math.round(batches.epochs() * stepsPerEpoch) - 1;
              feeds.put(scheduleStep, TInt64.scalarOf(before));
              return feeds;
            });
        setLength(trainer, optimizer, session);
        setFiles(trainer, model);
        Trainer.Result result = trainer.fit();
        long step = result.step();
        if (result.ending() == Trainer.Ending.SIGNALLED) {
          double done = Math.max(batches.epochs(), result.epochs());
          throw new Stopped(step, step + options.stepsLeft(step, done, stepsPerEpoch));
        }
        return measurements.summarize(step);
      }
    }
  }

  private Sampler sampler() {
    return task.shard(options.sampler(task), options, worker.size());
  }

  private void setLength(Trainer<?> trainer, LocalOptimizer optimizer, Session session)
      throws IOException {
    if (options.steps != null) {
      trainer.steps(options.steps);
      return;
    }
    trainer.epochs((int) Math.ceil(options.epochs));
    if (options.epochs == Math.floor(options.epochs)) {
      return;
    }
    // A part of an epoch is counted in steps, and earlier ones may have been of another size.
    long step = 0;
    double done = 0;
    if (options.out != null && options.resume && !isElastic()) {
      Sampler sampler = sampler();
      step =
          new Checkpoints(optimizer, new RunDirectory(options.out).checkpoints())
              .restore(session)
              .orElse(0);
      done =
          sampler.epoch(optimizer, session)
              + 1
              - (double) sampler.upcoming(optimizer, session).size() / stepsPerEpoch;
    }
    trainer.steps(step + options.stepsLeft(step, done, stepsPerEpoch));
  }

  private void setFiles(Trainer<?> trainer, Task.Model model) throws IOException {
    if (options.out == null) {
      return;
    }
    RunDirectory out = new RunDirectory(options.out);
    out.writeClasses(task.derivedClasses(), worker.rank());
    trainer.export(out.model(), model.signatures().toArray(Signature[]::new));
    if (options.checkpointEvery > 0) {
      trainer.checkpoints(out.checkpoints(), options.checkpointEvery);
    } else {
      trainer.checkpoints(out.checkpoints());
    }
  }

  /** Such a job's workers may start from different checkpoints, and must still end together. */
  static boolean isElastic() {
    return Settings.of(Map.of(), System.getenv()).elastic();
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
}
