package io.flotilla.internal.roles;

import com.google.common.collect.ImmutableSet;
import io.flotilla.internal.graph.Var;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;
import org.tensorflow.GraphOperation;
import org.tensorflow.proto.AttrValue;

/** An op in a {@link Flow}: one of the graph, or one of a function at one of its calls. */
final class Node {
  /** The type of a node that gives one of its inputs, such as a result of a call or a branch. */
  static final String MERGE = "Merge";

  private static final ImmutableSet<String> PASSING =
      words(
          "Identity RefIdentity Merge RefMerge Switch RefSwitch Enter RefEnter Exit RefExit"
              + " NextIteration RefNextIteration ReadVariableOp Cast Reshape ExpandDims Squeeze"
              + " StopGradient PreventGradient Snapshot DeepCopy CheckNumerics EnsureShape"
              + " BroadcastTo Select SelectV2");
  private static final ImmutableSet<String> ARITHMETIC =
      words(
          "Add AddV2 AddN Sub Mul MulNoNan Div RealDiv DivNoNan Neg Reciprocal Inv Sqrt Rsqrt"
              + " Square SquaredDifference Pow Exp Log Sign Abs Maximum Minimum ClipByValue Floor"
              + " Ceil Round Fill");
  private static final ImmutableSet<String> INPUTS =
      words(
          "Placeholder PlaceholderV2 PlaceholderWithDefault IteratorGetNext IteratorGetNextSync"
              + " IteratorGetNextAsOptional QueueDequeueV2 QueueDequeueManyV2 QueueDequeueUpToV2");
  private static final ImmutableSet<String> STATEFUL_RANDOM =
      words(
          "RandomUniform RandomUniformInt RandomStandardNormal TruncatedNormal Multinomial"
              + " ParameterizedTruncatedNormal RandomShuffle RandomGamma RandomPoissonV2");

  final int id;
  final String type;

  /** The op of the graph that this is, or that runs the function in which this is. */
  final GraphOperation op;

  /** The inputs from which its value is computed, in their order. */
  final List<Node> values = new ArrayList<>(2);

  /** The inputs that only decide something: conditions, seeds, and what a comparison compares. */
  final List<Node> steering = new ArrayList<>(0);

  final List<Node> valueUsers = new ArrayList<>(2);
  final List<Node> steered = new ArrayList<>(0);

  /** The variables that this op changes. */
  final List<Node> written = new ArrayList<>(0);

  /** For a variable, the ops that change it, other than to initialise or to restore it. */
  final List<Node> writers = new ArrayList<>(0);

  /** The variable that this is. */
  @Nullable Var variable;

  private final Function<String, AttrValue> attributes;
  private final boolean elementwise;

  Node(int id, String type, GraphOperation op, Function<String, AttrValue> attributes) {
    this.id = id;
    this.type = type;
    this.op = op;
    this.attributes = attributes;
    elementwise = PASSING.contains(type) || ARITHMETIC.contains(type);
  }

  static ImmutableSet<String> words(String text) {
    return ImmutableSet.copyOf(text.split(" "));
  }

  void addValue(Node input) {
    values.add(input);
    input.valueUsers.add(this);
  }

  void addSteering(Node input) {
    steering.add(input);
    input.steered.add(this);
  }

  AttrValue attribute(String name) {
    return attributes.apply(name);
  }

  /** Returns whether its value is that of an input, but for its shape and type. */
  boolean passesOn() {
    return PASSING.contains(type);
  }

  /**
   * Returns whether it combines the elements of its inputs, as a layer or a reduction does. An
   * optimizer can do without that, and a gradient cannot.
   */
  boolean mixes() {
    return !elementwise && !isWrite() && !values.isEmpty();
  }

  boolean isWrite() {
    return !written.isEmpty();
  }

  /** Returns whether it is an optimizer's fused update, whose first input is the weight. */
  boolean isFusedUpdate() {
    return isWrite() && type.contains("Apply");
  }

  /** Returns whether it brings in data, as a placeholder or an iterator does. */
  boolean isInput() {
    return INPUTS.contains(type) || isStatefulRandom();
  }

  /** Returns whether it draws from a generator that lives in its kernel. */
  boolean isStatefulRandom() {
    return STATEFUL_RANDOM.contains(type);
  }

  /** Returns whether it draws from a seed that is one of its inputs. */
  boolean isStatelessRandom() {
    return type.startsWith("Stateless") && !type.equals("StatelessRandomGetAlg");
  }
}
