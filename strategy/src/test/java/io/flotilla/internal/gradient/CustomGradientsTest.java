package io.flotilla.internal.gradient;

import static io.flotilla.internal.gradient.Program.doubles;
import static io.flotilla.internal.gradient.Program.read;
import static io.flotilla.internal.gradient.Program.total;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.within;

import com.google.protobuf.TextFormat;
import io.flotilla.internal.graph.OpFactory;
import java.io.IOException;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.AttrValue;
import org.tensorflow.proto.GraphDef;
import org.tensorflow.proto.NameAttrList;
import org.tensorflow.types.TFloat64;

/** The functions here are laid out as Python saves those of {@code tf.custom_gradient}. */
class CustomGradientsTest {
  private final Program program = new Program();
  private final Ops tf = program.tf;
  private final Operand<TFloat64> w = read(tf, program.variable("w", 2));

  @AfterEach
  void close() {
    program.close();
  }

  @Test
  void eachOpGetsItsOwnFunctionWithWhatThatHasCaptured() throws IOException {
    save(9, 2, "Neg", null);
    save(10, 3, "Mul", "layer/Exp");
    Operand<?> gradient = program.gradient(twoLayers());
    List<double[]> values = program.fetch(gradient, w);
    assertThat(values.get(0))
        .containsExactly(
            Arrays.stream(values.get(1)).map(x -> -Math.exp(x)).toArray(), within(1e-12));
  }

  @Test
  void noFunctionIsTrustedIfOneIsMissing() throws IOException {
    save(10, 3, "Mul", "layer/Exp");
    Operand<?> loss = twoLayers();
    assertThatThrownBy(() -> program.gradients(loss))
        .isInstanceOf(IllegalArgumentException.class)
        .hasMessageContainingAll("rounding", "CustomGradient-2");
  }

  @Test
  void aCaptureThatIsNotThereIsRefused() throws IOException {
    save(9, 2, "Neg", null);
    save(10, 3, "Mul", "outer/Exp");
    Operand<?> loss = twoLayers();
    assertThatThrownBy(() -> program.gradients(loss)).hasMessageContaining("CustomGradient-2");
  }

  @Test
  void swishNeedsNoFunction() {
    Operand<TFloat64> beta = tf.constant(1.5);
    Operand<TFloat64> swish = tf.math.mul(w, tf.math.sigmoid(tf.math.mul(beta, w)));
    Operand<?> loss = total(tf, marked("IdentityN", "CustomGradient-3", swish, w, beta));
    program.checkSlopes(loss, program.gradients(loss));
  }

  @Test
  void anOverriddenGradientIsRefusedAlsoOnAnOpThatHasNone() {
    Operand<?> loss = total(tf, tf.math.add(w, doubles(marked("Round", "Identity", w))));
    assertThatThrownBy(() -> program.gradients(loss)).hasMessageContaining("Round 'marked'");
  }

  private Output<?> marked(String type, String gradient, Operand<?>... inputs) {
    Map<String, AttrValue> attributes =
        type.equals("IdentityN") ? Map.of("T", Attributes.typesOf(List.of(inputs))) : Map.of();
    return new OpFactory(tf)
        .start(type, "marked", attributes, List.of(inputs))
        .setAttr(CustomGradients.MARK, gradient)
        .build()
        .output(0);
  }

  /** The second layer rounds, and has an integer argument that gets no gradient. */
  private Operand<?> twoLayers() throws IOException {
    add(
        """
        signature { name: "model" input_arg { name: "x" type: DT_DOUBLE } input_arg { name: "n" type: DT_INT32 }
                    output_arg { name: "y" type: DT_DOUBLE } }
        node_def { name: "reversal" op: "IdentityN" input: ["x", "x"]
                   attr { key: "T" value { list { type: [DT_DOUBLE, DT_DOUBLE] } } }
                   attr { key: "_gradient_op_type" value { s: "CustomGradient-1" } } }
        node_def { name: "layer/Exp" op: "Exp" input: "reversal:output:0" $T }
        node_def { name: "layer/Round" op: "Round" input: "reversal:output:0" $T }
        node_def { name: "rounding" op: "IdentityN" input: ["layer/Round:y:0", "n", "reversal:output:0"]
                   attr { key: "T" value { list { type: [DT_DOUBLE, DT_INT32, DT_DOUBLE] } } }
                   attr { key: "_gradient_op_type" value { s: "CustomGradient-2" } } }
        ret { key: "y" value: "rounding:output:0" }
        """);
    List<Operand<?>> arguments = List.of(w, tf.constant(1));
    AttrValue function =
        AttrValue.newBuilder().setFunc(NameAttrList.newBuilder().setName("model")).build();
    return new OpFactory(tf)
        .add(
            "PartitionedCall",
            Map.of(
                "f",
                function,
                "Tin",
                Attributes.typesOf(arguments),
                "Tout",
                Attributes.typesOf(List.of(w))),
            arguments)
        .output(0);
  }

  /** Adds a gradient that applies an op to the gradient by the result, and to what it captures. */
  private void save(int number, int outputs, String op, @Nullable String captured)
      throws IOException {
    StringBuilder text =
        new StringBuilder("signature { name: '__inference_internal_grad_fn_%s' ".formatted(number));
    for (int i = 0; i < outputs; i++) {
      text.append(
          "input_arg { name: 'result_grads_%s' type: %s } "
              .formatted(i, outputs == 3 && i == 1 ? "DT_INT32" : "DT_DOUBLE"));
    }
    text.append(
        captured == null
            ? """
            output_arg { name: "dx" type: DT_DOUBLE } }
            node_def { name: "op" op: "%s" input: "result_grads_0" $T }
            ret { key: "dx" value: "op:y:0" }
            """
                .formatted(op)
            : """
            input_arg { name: "captured" type: DT_DOUBLE } output_arg { name: "dx" type: DT_DOUBLE } }
            node_def { name: "op" op: "%s" input: ["result_grads_0", "captured"] $T }
            ret { key: "dx" value: "op:z:0" }
            arg_attr { key: %s value { attr { key: "_user_specified_name" value { s: "%s" } } } }
            """
                .formatted(op, outputs, captured));
    add(text.toString());
  }

  private void add(String function) throws IOException {
    GraphDef.Builder addition = program.graph.toGraphDef().toBuilder().clearNode().clearLibrary();
    TextFormat.merge(
        function.replace("$T", "attr { key: 'T' value { type: DT_DOUBLE } }"),
        addition.getLibraryBuilder().addFunctionBuilder());
    program.graph.importGraphDef(addition.build());
  }
}
