package io.flotilla.internal.gradient.rule;

import static io.flotilla.internal.gradient.rule.Attribute.attr;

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
        .byAnyInput(b -> fused(b, b.wanted()))
        .byInput(MEAN, b -> fused(b, 2).mul(b.x(1)).mul(spread(b).op("Rsqrt")).neg())
        .byInput(VARIANCE, b -> fused(b, 1).mul(b.x(1)).div(spread(b)).mul(-0.5))
        .stopsAt(NormalizationRules::isMovingStatistic);
    table.of("LRN").by(b -> b.alike("LRNGrad", b.dy(), b.x(), b.y()));
  }

  /** Returns the gradient by the input, the scale or the offset. */
  private static Term fused(Backward b, int input) {
    String layout = b.text("data_format");
    if (b.flag("is_training") || layout.endsWith("C")) {
      return kernel(b, b.dy(), b.x(), layout).output(input);
    }
    // With given statistics, only oneDNN's kernel takes the channels first.
    boolean volumes = layout.equals("NCDHW");
    int[] toLast = volumes ? new int[] {0, 2, 3, 4, 1} : new int[] {0, 2, 3, 1};
    int[] toFirst = volumes ? new int[] {0, 4, 1, 2, 3} : new int[] {0, 3, 1, 2};
    Term gradients =
        kernel(b, b.dy().transpose(toLast), b.x().transpose(toLast), volumes ? "NDHWC" : "NHWC");
    return input == 0 ? gradients.transpose(toFirst) : gradients.output(input);
  }

  private static Term kernel(Backward b, Term dy, Term x, String layout) {
    String type = b.op().type().replace("Norm", "NormGrad");
    boolean training = b.flag("is_training");
    Term mean = training ? b.y(MEAN) : b.x(MEAN);
    Term variance = training ? b.y(VARIANCE) : b.x(VARIANCE);
    Attribute format = attr("data_format", layout);
    return type.endsWith("V3")
        ? b.alike(type, dy, x, b.x(1), mean, variance, b.y(5), format)
        : b.alike(type, dy, x, b.x(1), mean, variance, format);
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
