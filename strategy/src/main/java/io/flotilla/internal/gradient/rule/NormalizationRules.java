package io.flotilla.internal.gradient.rule;

import io.flotilla.internal.graph.Ancestors;
import io.flotilla.internal.graph.Var;
import org.tensorflow.GraphOperation;

/** Fused batch normalization, and local response normalization. */
final class NormalizationRules {
  private static final int MEAN = 3;
  private static final int VARIANCE = 4;

  private NormalizationRules() {}

  static void enter(RuleTable table) {
    table
        .of("FusedBatchNorm", "FusedBatchNormV2", "FusedBatchNormV3")
        .byAnyInput(b -> fused(b).output(b.wanted()))
        .byInput(MEAN, b -> fused(b).output(2).mul(b.x(1)).mul(spread(b).op("Rsqrt")).neg())
        .byInput(VARIANCE, b -> fused(b).output(1).mul(b.x(1)).div(spread(b)).mul(-0.5))
        .stopsAt(NormalizationRules::isMovingStatistic);
    table.of("LRN").by(b -> b.alike("LRNGrad", b.dy(), b.x(), b.y()));
  }

  /** Returns an op whose outputs are the gradients by the input, the scale and the offset. */
  private static Term fused(Backward b) {
    String type = b.op().type().replace("Norm", "NormGrad");
    boolean training = b.flag("is_training");
    Term mean = training ? b.y(MEAN) : b.x(MEAN);
    Term variance = training ? b.y(VARIANCE) : b.x(VARIANCE);
    return type.endsWith("V3")
        ? b.alike(type, b.dy(), b.x(), b.x(1), mean, variance, b.y(5))
        : b.alike(type, b.dy(), b.x(), b.x(1), mean, variance);
  }

  private static Term spread(Backward b) {
    return b.x(VARIANCE).add(b.op().attributes().getAttrFloat("epsilon"));
  }

  /** A mean or a variance that is kept in a variable is never trained. One that is computed is. */
  private static boolean isMovingStatistic(GraphOperation op, int input) {
    if (input < MEAN) {
      return false;
    }
    GraphOperation source = Ancestors.producer(op.input(input));
    while (source.type().matches("Identity|Cast|Reshape|Squeeze|(Ref)?Switch")) {
      source = Ancestors.producer(source.input(0));
    }
    return op.attributes().getAttrBool("is_training")
        || Var.isVariable(source)
        || source.type().equals("ReadVariableOp");
  }
}
