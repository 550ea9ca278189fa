package io.flotilla;

import static com.google.common.base.Preconditions.checkArgument;
import static com.google.common.base.Preconditions.checkState;
import static java.util.Objects.requireNonNull;
import static java.util.stream.Collectors.toSet;

import io.flotilla.internal.data.Bookmark;
import io.flotilla.internal.data.Place;
import io.flotilla.internal.graph.Ancestors;
import io.flotilla.internal.graph.ModelState;
import io.flotilla.internal.graph.SaverHook;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.graph.VariableRegistry;
import io.flotilla.internal.lifecycle.Loop;
import io.flotilla.internal.option.Combination;
import io.flotilla.internal.option.Combinations;
import io.flotilla.internal.replica.LocalUpdate;
import io.flotilla.internal.replica.StepCount;
import io.flotilla.internal.step.Blueprint;
import io.flotilla.internal.step.StrategyOptions;
import io.flotilla.internal.step.TrainingOp;
import io.flotilla.internal.update.Accumulation;
import io.flotilla.transport.internal.group.Loggers;
import java.util.Collection;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CopyOnWriteArrayList;
import org.slf4j.Logger;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Operation;
import org.tensorflow.Session;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;

/** The training ops of one optimizer or {@link LocalStep}, and all that is done with them later. */
final class Training {
  private static final Logger log = Loggers.of(Trainable.class);

  final Graph graph;
  final Worker worker;
  final Strategy strategy;
  private final StrategyOptions strategyOptions;
  private final Combination combination;
  private final String description;
  private final int runsPerStep;
  private final List<TrainingOp> steps = new CopyOnWriteArrayList<>();
  private final List<Var> weights = new CopyOnWriteArrayList<>();
  private final List<Accumulation> accumulations = new CopyOnWriteArrayList<>();
  private final Loop loop;

  /** The step count at which the loop was last told to go on. */
  private volatile long wentOnAt = -1;

  Training(OptimizerOptions options) {
    graph = options.graph;
    strategy = options.strategy;
    runsPerStep = options.runsPerStep;
    combination = options.combination();
    Combinations.check(combination);
    worker = options.worker == null ? Worker.join() : options.worker;
    strategyOptions = strategy.optionsFor(worker);
    description = options.describe();
    loop = new Loop(worker.stopping());
  }

  static Training of(Trainable trainable) {
    return trainable instanceof LocalStep step
        ? step.training
        : ((LocalOptimizer) requireNonNull(trainable, "trainable")).training;
  }

  /** Adds the graph around a local update, and returns the op to run for each step. */
  Op add(Ops own, ModelState state, LocalUpdate update, String name) {
    Optional<StepCount> count = steps.stream().findFirst().map(TrainingOp::count);
    TrainingOp step =
        worker
            .trainingOps()
            .add(
                graph,
                new Blueprint(own, name, state, update, strategyOptions, description, count),
                worker.openBridge(graph));
    if (steps.isEmpty()) {
      loop.setName(worker.register(name));
      worker.runLog().strategy(strategy.toString(), combination);
    }
    steps.add(step);
    update.accumulation().ifPresent(accumulations::add);
    weights.addAll(state.weights());
    SaverHook.install(graph);
    return update.accumulation().map(runs -> runs.around(step.op())).orElse(step.op());
  }

  List<Var> weights() {
    return weights;
  }

  /** Returns how many runs of the training op make one step. */
  int runsPerStep() {
    return runsPerStep;
  }

  /** Returns how many runs of its next step a session has made, by the op that has made most. */
  int runsIntoStep(Session session) {
    checkSession(session);
    return accumulations.stream().mapToInt(runs -> runs.runsDone(session)).max().orElse(0);
  }

  void alsoAverage(Operand<?>... operands) {
    checkHasTrainingOp();
    List<Var> variables = OptimizerOptions.variablesOf(graph, operands);
    for (Var variable : variables) {
      checkArgument(
          variable.isFloat(),
          "The variable '%s' has the type %s, which cannot be averaged",
          variable.name(),
          variable.dataType());
    }
    if (!variables.isEmpty()) {
      VariableRegistry.of(graph).claim(variables);
      steps.get(0).alsoAverage(variables);
    }
  }

  void synchronize(Session session) {
    checkSession(session);
    worker.stopping().onSynchronize(session);
    if (!worker.stopping().hasGoneAlone()) {
      worker.trainingOps().synchronize(session, steps);
    }
  }

  /** Returns the step count to the program's loop, which is also where a newcomer may enter. */
  long stepOfLoop(Session session) {
    checkSession(session);
    if (!worker.isOnItsOwn()) {
      worker.trainingOps().admitNewcomers(session);
    }
    return step(session);
  }

  long step(Session session) {
    checkSession(session);
    return steps.get(0).count().read(session);
  }

  /** Returns whether to run an op is to run one of the training ops. */
  boolean isRunBy(Op op) {
    Set<Operation> own = steps.stream().map(step -> step.op().op()).collect(toSet());
    return own.contains(op.op()) || Ancestors.all(List.of(op)).stream().anyMatch(own::contains);
  }

  Bookmark bookmark(Session session) {
    checkSession(session);
    return steps.get(0).count().bookmark();
  }

  void requestStop() {
    checkHasTrainingOp();
    loop.requestStop();
  }

  /** The workers agree on a stop by steps, so one that has begun a step must finish it. */
  boolean shouldStop(Session session) {
    long step = step(session);
    if (step == wentOnAt && runsIntoStep(session) > 0) {
      return false;
    }
    boolean stops = loop.shouldStop(session, step);
    wentOnAt = stops ? -1 : step;
    return stops;
  }

  /**
   * Notes that each worker's own model is in a checkpoint, so that nothing is lost if they differ.
   */
  void onSaved() {
    steps.forEach(TrainingOp::onSaved);
  }

  /** Notes that a session holds a checkpoint of a job with so many workers. */
  void onRestored(Session session, int savedSize) {
    Bookmark bookmark = bookmark(session);
    bookmark.onRestored(session);
    if (savedSize != worker.size() && bookmark.read(session).place().equals(Place.START)) {
      log.warn(
          "A job of {} workers is resumed on {}, with no sampler. If it finds its place in its"
              + " share by the step count, this epoch skips some examples and repeats others.",
          savedSize,
          worker.size());
    }
  }

  /** Collects a text from every worker. */
  Collection<String> allGather(String text) {
    return steps.get(0).allGather(text);
  }

  void checkSession(Session session) {
    checkHasTrainingOp();
    checkArgument(
        session.graph().equals(graph), "The session runs another graph than the optimizer's");
    loop.onSession(session);
  }

  private void checkHasTrainingOp() {
    checkState(!steps.isEmpty(), "The optimizer has no training op yet: call minimize first");
  }
}
