package io.flotilla.internal.gradient.rule;

import com.google.common.collect.Sets;
import io.flotilla.internal.graph.Var;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.op.Ops;
import org.tensorflow.types.family.TType;

/** The rules of all families of ops. */
public final class Rules {
  private static final RuleTable TABLE = new RuleTable();

  static {
    IdentityRules.enter(TABLE);
    UnaryRules.enter(TABLE);
    BinaryRules.enter(TABLE);
    ComplexRules.enter(TABLE);
    ReductionRules.enter(TABLE);
    ScanRules.enter(TABLE);
    ShapeRules.enter(TABLE);
    IndexRules.enter(TABLE);
    SparseRules.enter(TABLE);
    ProductRules.enter(TABLE);
    MatrixRules.enter(TABLE);
    DecompositionRules.enter(TABLE);
    ActivationRules.enter(TABLE);
    NormalizationRules.enter(TABLE);
    ConvolutionRules.enter(TABLE);
    PoolingRules.enter(TABLE);
    ImageRules.enter(TABLE);
    ColorRules.enter(TABLE);
    QuantizationRules.enter(TABLE);
  }

  private Rules() {}

  /** Returns whether a type of op has rules, or is known to pass no gradient on. */
  public static boolean cover(String type) {
    return TABLE.find(type).isPresent();
  }

  /** Returns false if the op is known to pass no gradient to that input. */
  public static boolean flowInto(GraphOperation op, int input) {
    return TABLE.find(op.type()).map(entry -> entry.flowsInto(op, input)).orElse(true);
  }

  /**
   * Returns the gradient by each wanted input, given those by the outputs.
   *
   * @throws NoGradientException if there is no rule for one of them
   */
  public static List<Optional<Operand<TType>>> gradients(
      Ops tf, GraphOperation op, List<Integer> wanted, Map<Integer, Operand<TType>> byOutput) {
    RuleTable.Entry entry =
        TABLE.find(op.type()).orElseThrow(() -> new NoGradientException("it has no gradient"));
    Terms terms = new Terms(tf, op.type() + "_grad");
    return wanted.stream()
        .map(input ->
            Optional.ofNullable(entry.gradient(new Backward(terms, op, input, byOutput)))
                .map(gradient -> Var.untyped(gradient.tensor())))
        .toList();
  }

  /** Returns the types of op that pass a gradient on. */
  static Set<String> differentiable() {
    return Sets.filter(TABLE.types(), type -> TABLE.find(type).orElseThrow().hasRules());
  }
}
