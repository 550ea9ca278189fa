package io.flotilla;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;

import io.flotilla.internal.graph.ModelState;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.graph.VariableRegistry;
import io.flotilla.internal.replica.LocalUpdate;
import io.flotilla.internal.roles.Roles;
import java.util.List;
import java.util.Map;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Operation;
import org.tensorflow.Session;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TInt64;

/**
 * Distributes a model that holds its own training step, such as a SavedModel with a {@code train}
 * signature. Run this in place of that step, with the same feeds. It runs the step, and then a
 * round if one is due. The step's outputs can be fetched in the same run.
 *
 * <pre>{@code
 * try (SavedModelBundle model = SavedModelBundle.load("model")) {
 *   LocalStep train = LocalStep.of(model.graph(), model.graph().operationOrThrow("train"));
 *   model.session().initialize(); // A loaded session does not initialize new variables.
 *   model.session().runner().feed("x", x).feed("y", y).addTarget(train).run().close();
 *   train.synchronize(model.session());
 * }
 * }</pre>
 *
 * <p>Rounds average the weights, the optimizer's slots and the model's statistics, which {@link
 * #roles} lists. Under {@code MomentumRule.KEEP} they leave the slots out. Nothing can be made to
 * run before the step, so workers that have not resumed a checkpoint all take the lowest rank's
 * state after the first one.
 *
 * <h2>Threading and failures</h2>
 *
 * <p>Run it from one thread at a time. A round that fails throws a {@code TensorFlowException} that
 * names the rank and the cause.
 *
 * <p>The model's slots may be other than momentum. So building this throws an {@link
 * IllegalArgumentException} for {@code MomentumRule.CLEAR}, and for overlap, streaming or
 * quantization unless the rule is {@code KEEP}.
 */
public final class LocalStep implements Op, Trainable {
  final Training training;
  private final Op op;

  private LocalStep(Builder builder) {
    Op step = builder.step;
    Graph graph = builder.options.graph;
    training = new Training(builder.options);
    Roles roles = Roles.ofStep(graph, step, builder.options.overrides);
    ModelState state = roles.state();
    Ops own = Ops.create(graph).withSubScope(VariableRegistry.SCOPE);
    Op whole = training.add(own, state, new OwnStep(step, state.slots()), step.op().name());
    roles.finish(own, step.op().name(), training.worker.rank(), training.worker.size());
    op = own.withControlDependencies(whole).withName("local_step").noOp();
  }

  /** Distributes a step, with {@link Worker#join()} and {@code Strategy.periodic(8)}. */
  public static LocalStep of(Graph graph, Op step) {
    return builder(graph, step).build();
  }

  /** Distributes a step, with {@link Worker#join()} and {@code Strategy.periodic(8)}. */
  public static LocalStep of(Graph graph, Operation step) {
    return builder(graph, step).build();
  }

  /**
   * Returns a builder, which takes a worker, a strategy and roles. For a signature, give any of its
   * outputs as the step.
   */
  public static Builder builder(Graph graph, Op step) {
    return new Builder(graph, requireNonNull(step, "step"));
  }

  /**
   * Returns a builder for a step that was looked up by name, such as the {@code train} op of a
   * TensorFlow 1 graph.
   */
  public static Builder builder(Graph graph, Operation step) {
    requireNonNull(step, "step");
    return new Builder(graph, () -> step);
  }

  @Override
  public Operation op() {
    return op.op();
  }

  @Override
  public Worker worker() {
    return training.worker;
  }

  @Override
  public Map<String, Role> roles() {
    return Roles.list(training.graph, variable -> false);
  }

  @Override
  public void synchronize(Session session) {
    training.synchronize(session);
  }

  @Override
  public void alsoAverage(Operand<?>... variables) {
    training.alsoAverage(variables);
  }

  @Override
  public long step(Session session) {
    return training.stepOfLoop(session);
  }

  @Override
  public void requestStop() {
    training.requestStop();
  }

  @Override
  public boolean shouldStop(Session session) {
    return training.shouldStop(session);
  }

  private record OwnStep(Op step, List<Var> slots) implements LocalUpdate {
    @Override
    public List<Op> existingOps() {
      return List.of(step);
    }

    @Override
    public List<Op> readersOfTheBatch() {
      return List.of(step);
    }

    @Override
    public Built build(List<Op> prerequisites, Operand<TInt64> stepsDone) {
      return new Built(List.of(step), slots);
    }
  }

  /**
   * Collects the choices for a {@link LocalStep}, and refuses a bad value at once. A builder is for
   * one thread.
   */
  public static final class Builder extends TrainableBuilder<Builder> {
    private final Op step;

    private Builder(Graph graph, Op step) {
      super(graph);
      checkArgument(
          step.op().env().equals(graph), "'%s' belongs to another graph", step.op().name());
      this.step = step;
      options.otherSlots = true;
    }

    @Override
    public Builder worker(Worker worker) {
      return super.worker(worker);
    }

    @Override
    public Builder strategy(Strategy strategy) {
      return super.strategy(strategy);
    }

    @Override
    public Builder keepPrivate(Operand<?>... variables) {
      return super.keepPrivate(variables);
    }

    @Override
    public Builder role(Role role, Operand<?>... variables) {
      return super.role(role, variables);
    }

    /** Adds the ops, joining the job first if no worker was given. */
    public LocalStep build() {
      return new LocalStep(this);
    }
  }
}
