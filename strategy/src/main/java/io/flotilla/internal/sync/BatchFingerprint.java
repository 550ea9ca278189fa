package io.flotilla.internal.sync;

import com.google.common.hash.Hasher;
import com.google.common.hash.Hashing;
import io.flotilla.internal.bridge.TensorKey;
import io.flotilla.internal.bridge.TensorLayout;
import io.flotilla.internal.bridge.Tensors;
import io.flotilla.ops.internal.Exchange;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import org.tensorflow.Operand;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TInt64;
import org.tensorflow.types.TUint8;

/** A hash of the first batch, by which workers notice that they all read the same one. */
final class BatchFingerprint {
  static final String UNKNOWN = "unknown";

  private static final TensorKey HASHES = new TensorKey("hashes of the batch");
  private static final TensorKey SIZES = new TensorKey("sizes of the batch");

  private final List<Operand<?>> inputs;

  BatchFingerprint(List<Operand<?>> inputs) {
    this.inputs = inputs;
  }

  /** Adds the tensors that {@link #read} needs. The scope must keep them to the first step. */
  void addTo(TensorLayout.Builder layout, Ops tf) {
    if (!inputs.isEmpty()) {
      Ops host = tf.withDevice(Exchange.HOST);
      List<Operand<TUint8>> hashes = new ArrayList<>();
      List<Operand<TInt64>> sizes = new ArrayList<>();
      for (Operand<?> input : inputs) {
        // This op is skipped on the batch's own device, so later steps send the host nothing.
        Operand<?> row = tf.reshape(input, tf.array(1, -1));
        hashes.add(host.fingerprint(row, host.constant("farmhash64")));
        sizes.add(host.size(row, TInt64.class));
      }
      layout.read(HASHES, host.stack(hashes)).read(SIZES, host.stack(sizes));
    }
  }

  /** Single numbers are left out, because they may be settings such as a rate of dropout. */
  String read(Tensors tensors) {
    Hasher hash = Hashing.murmur3_128().newHasher();
    boolean any = false;
    for (int i = 0; i < inputs.size(); i++) {
      ByteBuffer sizes = tensors.get(SIZES).in();
      if (sizes.getLong(Long.BYTES * i) > 1) {
        hash.putLong(tensors.get(HASHES).in().getLong(Long.BYTES * i));
        any = true;
      }
    }
    return any ? hash.hash().toString() : UNKNOWN;
  }
}
