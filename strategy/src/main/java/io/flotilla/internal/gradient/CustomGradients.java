package io.flotilla.internal.gradient;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.collect.ImmutableMap;
import io.flotilla.internal.graph.Ancestors;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.IntStream;
import org.tensorflow.GraphOperation;
import org.tensorflow.Output;
import org.tensorflow.op.Ops;

/**
 * Differentiates the ops that Python has given a gradient of their own. {@code tf.custom_gradient}
 * leaves an {@code IdentityN} of the decorated function's results and then its arguments. The
 * gradient goes from the results straight to the arguments.
 */
final class CustomGradients {
  /** The attribute in which Python names an op's gradient. */
  static final String MARK = "_gradient_op_type";

  /** Our attribute with the name of the gradient's function, where that has been found. */
  static final String FUNCTION = "_flotilla_gradient";

  /** Our attribute with the number of the op's own inputs. The rest are for the function. */
  static final String INPUTS = "_flotilla_inputs";

  private final Ops tf;
  private final Library library;

  CustomGradients(Ops tf, Library library) {
    this.tf = tf;
    this.library = library;
  }

  static boolean has(GraphOperation op) {
    return Attributes.text(op, MARK).isPresent();
  }

  /** Returns the gradients by an op's inputs, given those by its outputs. */
  Map<Integer, Output<?>> gradients(GraphOperation op, Map<Integer, Output<?>> byOutput) {
    Optional<String> function = Attributes.text(op, FUNCTION);
    if (function.isEmpty() && isSwish(op)) {
      return byOutput;
    }
    checkArgument(
        function.isPresent(),
        "The %s '%s' has a gradient of its own, %s, and the graph does not hold a function that is"
            + " surely that gradient. Save the model with experimental_custom_gradients=True,"
            + " freeze the variables before it, or train with the model's own step",
        op.type(),
        op.name(),
        Attributes.text(op, MARK).orElseThrow());
    int own = (int) op.attributes().getAttrInt(INPUTS);
    List<Output<?>> arguments = new ArrayList<>();
    for (int i = 0; i < op.numInputs(); i++) {
      arguments.add(
          i >= own
              ? op.input(i)
              : byOutput.containsKey(i) ? byOutput.get(i) : Tensors.zeroGradient(tf, op.input(i)));
    }
    Body body = library.named(function.get());
    Inliner.Inlined gradient = Inliner.whole(tf, library).inline(body, arguments, List.of());
    List<Output<?>> results = Inliner.delayed(tf, gradient.results(), gradient.effects());
    List<Map<Integer, Output<?>>> ways =
        assignments(results, Tensors.inputsOf(op).subList(0, own), firstArgument(op, own));
    checkArgument(
        ways.size() == 1,
        "The custom gradient of '%s' returns None for some arguments, and a SavedModel does not"
            + " tell for which. Return zeros for those instead",
        op.name());
    return ways.get(0);
  }

  /** Only the outputs that stand for results are ever used. */
  private static int firstArgument(GraphOperation op, int inputs) {
    return 1 + IntStream.range(0, inputs).filter(i -> op.numConsumers(i) > 0).max().orElse(0);
  }

  /** Returns up to two ways of giving the gradients, in order, to inputs from some index on. */
  private static List<Map<Integer, Output<?>>> assignments(
      List<Output<?>> gradients, List<Output<?>> inputs, int first) {
    if (gradients.isEmpty()) {
      return List.of(Map.of());
    }
    List<Map<Integer, Output<?>>> ways = new ArrayList<>();
    Output<?> gradient = gradients.get(0);
    for (int i = first; i + gradients.size() <= inputs.size() && ways.size() < 2; i++) {
      Output<?> input = inputs.get(i);
      if (Tensors.typeOf(input) == Tensors.typeOf(gradient)
          && input.shape().isCompatibleWith(gradient.shape())) {
        for (Map<Integer, Output<?>> rest :
            assignments(gradients.subList(1, gradients.size()), inputs, i + 1)) {
          ways.add(
              ImmutableMap.<Integer, Output<?>>builder()
                  .put(i, gradient)
                  .putAll(rest)
                  .buildOrThrow());
        }
      }
    }
    return Collections.unmodifiableList(ways);
  }

  /**
   * Recognises TensorFlow's own swish, x * sigmoid(beta * x). Its custom gradient only saves
   * memory, so the gradients of its ops will do.
   */
  private static boolean isSwish(GraphOperation op) {
    if (!op.type().equals("IdentityN") || op.numInputs() < 2) {
      return false;
    }
    Output<?> x = op.input(1);
    GraphOperation product = Ancestors.producer(op.input(0));
    if (!product.type().equals("Mul")
        || !product.input(0).equals(x)
        || !product.input(1).op().type().equals("Sigmoid")) {
      return false;
    }
    Output<?> exponent = Ancestors.producer(product.input(1)).input(0);
    return exponent.equals(x)
        || (exponent.op().type().equals("Mul") && Ancestors.producer(exponent).input(1).equals(x));
  }
}
