package io.flotilla.internal.gradient.rule;

import static io.flotilla.internal.gradient.rule.Attribute.attr;

import java.util.ArrayList;
import java.util.List;

/** The layouts and dilations that a CPU computes only with oneDNN, and so only in float32. */
final class OneDnnCases extends Cases {
  OneDnnCases() {
    for (String padding : List.of("SAME", "VALID")) {
      for (long stride : new long[] {1, 2}) {
        op(
            "DepthwiseConv2dNative",
            "dilated, %s, stride %d".formatted(padding, stride),
            in -> of(in.v(2, 6, 5, 2), in.v(3, 2, 2, 2), LayerCases.window(padding, stride, 2)));
      }
      Attribute[] image = {
        attr("padding", padding), attr("data_format", "NCHW"), list("strides", 1, 1, 2, 2)
      };
      Attribute[] volume = {
        attr("padding", padding), attr("data_format", "NCDHW"), list("strides", 1, 1, 2, 1, 1)
      };
      for (long dilation : new long[] {1, 2}) {
        String detail = "channels first, %s, dilation %d".formatted(padding, dilation);
        Attribute flat = list("dilations", 1, 1, dilation, 1);
        op("Conv2D", detail, in -> of(in.v(2, 2, 6, 5), in.v(3, 2, 2, 3), image, flat));
        op(
            "Conv2D",
            "in groups, " + detail,
            in -> of(in.v(2, 4, 6, 5), in.v(3, 2, 2, 6), image, flat));
        op(
            "DepthwiseConv2dNative",
            detail,
            in -> of(in.v(2, 2, 6, 5), in.v(3, 2, 2, 2), image, flat));
        op(
            "Conv3D",
            detail,
            in ->
                of(
                    in.v(1, 2, 3, 4, 3),
                    in.v(2, 2, 1, 2, 2),
                    volume,
                    list("dilations", 1, 1, 1, dilation, 1)));
      }
      for (String type : List.of("MaxPool", "AvgPool")) {
        op(
            type,
            "channels first, " + padding,
            in -> of(in.v(2, 2, 4, 3), image, list("ksize", 1, 1, 3, 2)));
        op(
            type + "3D",
            "channels first, " + padding,
            in -> of(in.v(1, 2, 3, 3, 2), volume, list("ksize", 1, 1, 2, 2, 1)));
      }
    }
    Attribute[] dilated = LayerCases.window("SAME", 1, 2);
    op(
        "Conv2DBackpropInput",
        "dilated",
        in -> of(ints(1, 5, 5, 2), in.v(2, 2, 2, 3), in.v(1, 5, 5, 3), dilated));
    all.forEach(Case::inFloat32);
  }

  /** TensorFlow decides once for each process whether it uses oneDNN. */
  public static void main(String[] arguments) {
    List<Case> cases = new ArrayList<>(new LayerCases().all);
    if (arguments[0].equals("1")) {
      cases.addAll(new OneDnnCases().all);
    }
    System.out.println("faults: " + RulesTest.faults(cases, RulesTest::againstSlopes));
  }
}
