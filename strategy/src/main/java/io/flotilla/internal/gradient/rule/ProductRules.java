package io.flotilla.internal.gradient.rule;

import static io.flotilla.internal.gradient.rule.Attribute.attr;

import java.util.List;

/** The products of matrices and of tensors. */
final class ProductRules {
  private static final String ELLIPSIS = "...";

  private ProductRules() {}

  static void enter(RuleTable table) {
    table.of("MatMul").byAnyInput(ProductRules::matMul);
    table.of("BatchMatMul").byAnyInput(ProductRules::batchMatMul);
    table
        .of("BatchMatMulV2", "BatchMatMulV3")
        .byAnyInput(b -> Broadcasting.undo(batchMatMul(b), b.own(), b.other(), 2));
    table.of("Einsum").byAnyInput(ProductRules::einsum);
    table.of("Cross").by(b -> b.x(1).op("Cross", b.dy()), b -> b.dy().op("Cross", b.x()));
  }

  /** A matrix as one side of a product. */
  private record Factor(Term matrix, boolean transposed) {
    Factor flipped() {
      return new Factor(matrix, !transposed);
    }
  }

  /** Returns the two factors whose product is the gradient, given the other input. */
  private static List<Factor> factors(Backward b, Term other, String first, String second) {
    boolean isLeft = b.wanted() == 0;
    Factor dy = new Factor(b.dy(), false);
    Factor rest = new Factor(other, !b.flag(isLeft ? second : first));
    Factor left = isLeft ? dy : rest;
    Factor right = isLeft ? rest : dy;
    return b.flag(isLeft ? first : second)
        ? List.of(right.flipped(), left.flipped())
        : List.of(left, right);
  }

  private static Term matMul(Backward b) {
    return multiply("MatMul", b, b.other().conj(), "transpose_a", "transpose_b");
  }

  private static Term batchMatMul(Backward b) {
    return multiply("BatchMatMulV2", b, b.other().cast(b.dy().type()), "adj_x", "adj_y")
        .cast(b.own().type());
  }

  private static Term multiply(String type, Backward b, Term other, String first, String second) {
    List<Factor> factors = factors(b, other, first, second);
    Factor left = factors.get(0);
    Factor right = factors.get(1);
    return left.matrix()
        .op(type, right.matrix(), attr(first, left.transposed()), attr(second, right.transposed()));
  }

  /** Swaps the subscripts of the wanted input with those of the output. */
  private static Term einsum(Backward b) {
    String[] sides = b.text("equation").replace(" ", "").split("->", -1);
    String output = sides[1];
    boolean hasEllipsis = output.contains(ELLIPSIS);
    // An ellipsis that the output lacks stands for no axes.
    String[] inputs = (hasEllipsis ? sides[0] : sides[0].replace(ELLIPSIS, "")).split(",", -1);
    String own = inputs[b.wanted()];
    String other = inputs.length == 2 ? inputs[1 - b.wanted()] : "";
    String target = hasEllipsis && !own.contains(ELLIPSIS) ? ELLIPSIS + own : own;
    String reached = target.replaceAll("[^." + (output + other).replace(".", "") + "]", "");
    Term gradient =
        inputs.length == 2
            ? einsum(output + "," + other + "->" + reached, b.dy(), b.other().conj())
            : einsum(output + "->" + reached, b.dy());
    if (!reached.equals(target)) {
      // The op summed over axes that only this input has, so the gradient is even along them.
      gradient = einsum(reached + "," + own + "->" + target, gradient, b.own().ones());
    }
    if (!other.contains(ELLIPSIS)) {
      return gradient;
    }
    Term shape = b.own().shape();
    int at = target.indexOf(ELLIPSIS);
    Term added = gradient.rank().sub(b.own().rank()).range().ones();
    return Broadcasting.undoTo(gradient, b.terms().join(shape.before(at), added, shape.from(at)))
        .shapedLike(b.own());
  }

  private static Term einsum(String equation, Term... operands) {
    return operands[0].terms().op("Einsum", List.of(operands), attr("equation", equation));
  }
}
