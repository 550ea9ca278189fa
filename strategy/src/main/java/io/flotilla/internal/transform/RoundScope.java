package io.flotilla.internal.transform;

import static java.util.Objects.requireNonNullElseGet;

import com.google.common.collect.Lists;
import com.google.common.collect.Maps;
import io.flotilla.Role;
import io.flotilla.internal.bridge.VariableTensor;
import io.flotilla.internal.graph.Gate;
import io.flotilla.internal.graph.ModelState;
import io.flotilla.internal.graph.Placement;
import io.flotilla.internal.graph.SharedVariable;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.part.Part;
import io.flotilla.internal.part.Whole;
import io.flotilla.ops.internal.Exchange;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Function;
import org.tensorflow.Operand;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TBool;
import org.tensorflow.types.family.TType;

/**
 * The branch of the graph in which a round happens. It takes values through the transforms, gives
 * those what they build with, and collects the ops that the step must wait for.
 *
 * <p>Where a {@link Part} of a variable is selected, it reads and assigns only that part, and the
 * same part of the transforms' companions of the variable. So a transform need not know of parts.
 */
public final class RoundScope {
  private final Ops tf;
  private final Gate gate;
  private final Transforms transforms;
  private final ModelState state;
  private final Operand<TBool> pastWarmUp;
  private final Map<Var, Part> parts = new HashMap<>();
  private final List<Op> effects = new ArrayList<>();
  private final List<Function<Ops, Op>> endings = new ArrayList<>();

  /** Builds within a gate. */
  public RoundScope(
      Ops tf, Gate gate, Transforms transforms, ModelState state, Operand<TBool> pastWarmUp) {
    this.tf = tf;
    this.gate = gate;
    this.transforms = transforms;
    this.state = state;
    this.pastWarmUp = pastWarmUp;
  }

  /** Keeps the round to a part of a variable. It must come before anything reads that. */
  public void select(Var variable, Part part) {
    parts.put(variable, part);
  }

  /** Returns the part of a variable that the round takes. */
  public Part partOf(Var variable) {
    return parts.getOrDefault(transforms.own.ownerOf(variable), new Whole());
  }

  /** Returns the shape of that part. */
  public Shape shapeOf(Var variable) {
    return partOf(variable).shapeIn(variable);
  }

  /** Returns whether the round does no more than replace all of a variable by the mean. */
  public boolean isPlain(SharedVariable shared) {
    return !transforms.touches(shared) && partOf(shared.variable()) instanceof Whole;
  }

  /** Returns what is sent for a variable that has the given value. */
  public VariableTensor encode(SharedVariable shared, Operand<TType> value) {
    VariableTensor tensor = VariableTensor.of(shared.variable(), value, shapeOf(shared.variable()));
    for (Transform transform : transforms.inOrder) {
      tensor = transform.appliesTo(shared) ? transform.encode(this, shared, tensor) : tensor;
    }
    return tensor;
  }

  /** Returns the tensors of the transforms' own that a round takes with a variable. */
  public List<VariableTensor> alongside(SharedVariable shared) {
    return transforms.inOrder.stream()
        .filter(transform -> transform.appliesTo(shared))
        .flatMap(transform -> transform.alongside(this, shared).stream())
        .toList();
  }

  /** Returns the round's result for a variable, given the mean of what was sent for it. */
  public Operand<TType> decode(SharedVariable shared, Operand<TType> mean) {
    Operand<TType> result = mean;
    for (Transform transform : Lists.reverse(transforms.inOrder)) {
      result = transform.appliesTo(shared) ? transform.decode(this, shared, result) : result;
    }
    if (shared.role() == Role.WEIGHT && transforms.anchors().isPresent()) {
      assign(transforms.anchors().get().of(shared.variable()), result);
    }
    return result;
  }

  /** Ends the branch. The result is the given one once the round is applied, or else false. */
  public Operand<TBool> close(Operand<TBool> result) {
    transforms.inOrder.forEach(transform -> transform.finish(this));
    if (!endings.isEmpty()) {
      Ops after = afterEffects();
      endings.forEach(ending -> addEffect(ending.apply(after)));
    }
    return gate.close(effects, result);
  }

  /** Returns a scope whose ops run only in a round. So does any op that uses their outputs. */
  public Ops inside() {
    return gate.inside();
  }

  /** Returns true, from within the round. */
  public Operand<TBool> isOpen() {
    return gate.open();
  }

  /** Returns a scope that places ops on a variable's device. */
  public Ops beside(Var variable) {
    return variable.beside(tf);
  }

  /** Reads a variable, in a round only. */
  public Operand<TType> read(Var variable) {
    return partOf(variable).read(gate.inside(), variable);
  }

  /** Reads many variables with few ops, and keeps their order. */
  public Map<Var, Operand<TType>> read(List<Var> variables) {
    Map<Var, Operand<TType>> whole =
        Var.read(
            gate.inside(), variables.stream().filter(v -> partOf(v) instanceof Whole).toList());
    return Maps.toMap(variables, v -> requireNonNullElseGet(whole.get(v), () -> read(v)));
  }

  /** Sets a variable to a value that is computed in the round. */
  public void assign(Var variable, Operand<?> value) {
    addEffect(partOf(variable).assign(tf, variable, value));
  }

  /** Does the same for some variables, but only if a condition holds. */
  public void assignIf(Operand<TBool> condition, Map<Var, Operand<TType>> values) {
    Ops host = tf.withDevice(Exchange.HOST);
    Gate only = new Gate(host, host.math.logicalAnd(gate.open(), condition));
    List<Op> assigns = new ArrayList<>();
    values.forEach((v, value) -> assigns.add(partOf(v).assign(only.inside(), v, value)));
    addEffect(only.close(assigns));
  }

  /** Does the same, once an op that reads the variable has run. */
  void assignAfter(Op reader, Var variable, Operand<?> value) {
    addEffect(partOf(variable).assign(tf.withControlDependencies(reader), variable, value));
  }

  /** Adds an op that runs only once all else in the round has succeeded. */
  public void atEnd(Function<Ops, Op> ending) {
    endings.add(ending);
  }

  /** Makes the step wait for an op. */
  public void addEffect(Op op) {
    effects.add(op);
  }

  /** Returns a scope whose ops wait for all the effects so far. */
  Ops afterEffects() {
    return Placement.after(tf, effects);
  }

  ModelState state() {
    return state;
  }

  /** Reads a weight's value after the last round. */
  Operand<TType> anchor(Var weight) {
    return read(transforms.anchors().orElseThrow().of(weight));
  }

  /** Returns a weight as its change since the last round, and any other variable as it is. */
  Operand<TType> lessAnchor(SharedVariable shared, Operand<TType> value) {
    return shared.role() == Role.WEIGHT
        ? beside(shared.variable()).math.sub(value, anchor(shared.variable()))
        : value;
  }

  /** Undoes {@link #lessAnchor}. */
  Operand<TType> plusAnchor(SharedVariable shared, Operand<TType> change) {
    return shared.role() == Role.WEIGHT
        ? beside(shared.variable()).math.add(anchor(shared.variable()), change)
        : change;
  }

  /** Returns a variable like another, which starts at zero and is the same on every worker. */
  Var companion(String name, Var of) {
    return transforms.own.companion(name, of);
  }

  /** Returns a variable like another, in host memory, which starts at zero. */
  Var companionOnHost(String name, Var of) {
    return transforms.own.companionOnHost(name, of);
  }

  Operand<TBool> isPastWarmUp() {
    return pastWarmUp;
  }

  /** Casts a value to a variable's type, on that variable's device. */
  Operand<TType> castLike(Var variable, Operand<?> value) {
    return Var.untyped(beside(variable).dtypes.cast(value, variable.type()));
  }
}
