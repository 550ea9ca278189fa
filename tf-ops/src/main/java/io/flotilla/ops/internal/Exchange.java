package io.flotilla.ops.internal;

import io.flotilla.ops.internal.capi.Wiring;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Executor;
import java.util.stream.IntStream;
import org.tensorflow.DeviceSpec;
import org.tensorflow.Operand;
import org.tensorflow.Operation;
import org.tensorflow.Output;
import org.tensorflow.exceptions.TensorFlowException;
import org.tensorflow.op.RawOp;
import org.tensorflow.op.Scope;
import org.tensorflow.op.core.MutexLock;
import org.tensorflow.proto.NodeDef;
import org.tensorflow.proto.NodeDefOrBuilder;

/**
 * Calls Java with a list of tensors, and outputs a list of the same types and shapes.
 *
 * <p>The first few outputs are new memory, for the handler to fill. The rest are the inputs. A
 * plain variable may instead be changed in place: it is kept on the host, has no output, and takes
 * the handler's result only if that returns. What the handler throws comes out of {@code
 * session.run} as a {@link TensorFlowException}.
 */
public final class Exchange extends RawOp {
  /** The device on which the kernel runs. */
  public static final DeviceSpec HOST =
      DeviceSpec.newBuilder().deviceType(DeviceSpec.DeviceType.CPU).deviceIndex(0).build();

  private static final String COLOCATION = "_class";

  private Exchange(Operation operation) {
    super(operation, operation.type());
  }

  /** Makes the op known to TensorFlow, if it is not yet. Adding an exchange does so too. */
  public static void register() {
    Kernel.register();
  }

  /** Adds an exchange whose handler blocks one of TensorFlow's inter-op threads. */
  public static Exchange create(
      Scope scope,
      List<? extends Operand<?>> inputs,
      Wiring wiring,
      Handlers handlers,
      Handler handler) {
    return build(
        scope,
        pick(inputs, wiring, false),
        pick(inputs, wiring, true),
        handlers.add(call -> Kernel.runInline(call, wiring, handler)));
  }

  /**
   * Adds an exchange whose handler runs on an executor, and blocks none of TensorFlow's threads.
   *
   * <p>An asynchronous kernel of the C API must complete on the thread that called it, but {@code
   * MutexLock} waits without a thread. So the first op holds a lock until the handler is done, and
   * a second lock op waits for that.
   */
  public static Exchange createDetached(
      Scope scope,
      List<? extends Operand<?>> inputs,
      Wiring wiring,
      Handlers handlers,
      Handler handler,
      Executor executor) {
    Scope host = scope.withDevice(HOST);
    Operation mutex =
        host.opBuilder("MutexV2", "mutex")
            .setAttr("shared_name", host.makeOpName("shared"))
            .build();
    Detached detached = new Detached(wiring, handler, executor);
    List<Operand<?>> held = new ArrayList<>(pick(inputs, wiring, true));
    held.add(MutexLock.create(host, mutex.output(0)));
    Exchange start = build(scope, pick(inputs, wiring, false), held, handlers.add(detached::start));
    MutexLock freed =
        MutexLock.create(host.withControlDependencies(List.of(start)), mutex.output(0));
    return build(
        scope.withControlDependencies(List.of(freed)),
        start.outputs(),
        List.of(),
        handlers.add(detached::finish));
  }

  /** Returns whether a node is an exchange, whichever class loader has made it. */
  public static boolean isExchange(NodeDefOrBuilder node) {
    return node.getOp().matches(Kernel.OP_NAME + "\\d*");
  }

  /** Turns an exchange into an op that any TensorFlow knows, and that passes its inputs on. */
  public static void makeIdentity(NodeDef.Builder node) {
    int tensors = node.getAttrOrThrow("T").getList().getTypeCount();
    List<String> inputs = new ArrayList<>(node.getInputList());
    inputs.subList(tensors, tensors + node.getAttrOrThrow("H").getList().getTypeCount()).clear();
    node.setOp("IdentityN")
        .removeAttr("H")
        .removeAttr("handler")
        .removeAttr(COLOCATION)
        .clearInput()
        .addAllInput(inputs);
  }

  /** Returns one output for each input that is not changed in place. */
  public List<Output<?>> outputs() {
    return List.of(operation.outputList(0, operation.numOutputs()));
  }

  private static List<Operand<?>> pick(
      List<? extends Operand<?>> inputs, Wiring wiring, boolean inPlace) {
    return IntStream.range(0, inputs.size())
        .filter(i -> wiring.isInPlace(i) == inPlace)
        .<Operand<?>>mapToObj(inputs::get)
        .toList();
  }

  private static Exchange build(
      Scope scope, List<? extends Operand<?>> inputs, List<Operand<?>> held, long id) {
    // The kernel would get only a copy of a variable on another device, so none may be put there.
    String[] variables =
        held.stream()
            .filter(input -> input.op().type().equals("VariableV2"))
            .map(variable -> "loc:@" + variable.op().name())
            .toArray(String[]::new);
    return new Exchange(
        scope
            .withDevice(HOST)
            .opBuilder(Kernel.register(), "exchange")
            .setAttr(COLOCATION, variables)
            .addInputList(inputs.stream().map(Operand::asOutput).toArray(Output<?>[]::new))
            .addInputList(held.stream().map(Operand::asOutput).toArray(Output<?>[]::new))
            .setAttr("handler", id)
            .build());
  }
}
