package io.flotilla.samples.model;

import java.util.List;
import org.tensorflow.Operand;
import org.tensorflow.Signature;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt32;
import org.tensorflow.types.TString;

/** The signatures of an exported network, which scores named classes. */
public final class Serving {
  /** The input that takes the contents of image files. */
  public static final String FILES = "files";

  /** The output that names the likeliest class. */
  public static final String CLASS = "class";

  /** The output that gives that class's probability. */
  public static final String CONFIDENCE = "confidence";

  private Serving() {}

  /** Returns the default signature, and one named {@code classes} that lists them by number. */
  static List<Signature> signatures(
      Ops tf, String name, Operand<TString> input, Operand<TFloat32> logits, List<String> classes) {
    Operand<TString> names = tf.array(classes.toArray(String[]::new));
    Operand<TFloat32> probabilities = tf.nn.softmax(logits);
    Operand<TInt32> last = tf.constant(-1);
    return List.of(
        Signature.builder()
            .methodName("tensorflow/serving/predict")
            .input(name, input)
            .output(CLASS, tf.gather(names, tf.math.argMax(logits, last), tf.constant(0)))
            .output(CONFIDENCE, tf.max(probabilities, last))
            .output("probabilities", probabilities)
            .build(),
        Signature.builder().key("classes").output("classes", names).build());
  }
}
