package io.flotilla.ops;

import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.VarHandleOp;
import org.tensorflow.types.TFloat32;

class UpdateTest {
  @ParameterizedTest
  @CsvSource({"false,false,0.5", "true,false,0.375", "false,true,0.5", "true,true,0.375"})
  void followsThePapersFormula(boolean nesterov, boolean resource, float expected) {
    try (Graph graph = new Graph()) {
      Ops tf = Ops.create(graph);
      Operand<?> x = variable(tf, "x", 1.25f, resource);
      Operand<?> u = variable(tf, "u", 2f, resource);
      Operand<TFloat32> rate = tf.constant(0.25f);
      Operand<TFloat32> gradient = tf.constant(2f);
      Operand<TFloat32> beta = tf.constant(0.5f);
      Op update =
          nesterov
              ? NesterovUpdate.create(tf.scope(), x, u, rate, gradient, beta)
              : PolyakUpdate.create(tf.scope(), x, u, rate, gradient, beta);
      try (Session session = new Session(graph)) {
        session.run(update);
        try (Result result =
            session
                .runner()
                .fetch(resource ? tf.readVariableOp(x, TFloat32.class) : x)
                .fetch(resource ? tf.readVariableOp(u, TFloat32.class) : u)
                .run()) {
          // u = 0.5 * 2 + 2; Polyak moves by 0.25 * 3, and Nesterov by 0.25 * (0.5 * 3 + 2).
          assertThat(((TFloat32) result.get(1)).getFloat()).isEqualTo(3);
          assertThat(((TFloat32) result.get(0)).getFloat()).isEqualTo(expected);
        }
      }
    }
  }

  private static Operand<?> variable(Ops tf, String name, float value, boolean resource) {
    Ops init = tf.withInitScope();
    if (!resource) {
      return tf.variable(init.constant(value));
    }
    VarHandleOp handle =
        init.varHandleOp(TFloat32.class, Shape.scalar(), VarHandleOp.sharedName(name));
    init.assignVariableOp(handle, init.constant(value));

    return handle;
  }
}
