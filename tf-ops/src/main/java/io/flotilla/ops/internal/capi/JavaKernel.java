package io.flotilla.ops.internal.capi;

import static java.util.Objects.requireNonNull;

import com.sun.jna.Callback;
import com.sun.jna.CallbackThreadInitializer;
import com.sun.jna.Native;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletionException;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicLong;

/**
 * Registers a stateful CPU op whose kernel calls Java. No throwable gets past these callbacks: each
 * becomes the failure of the graph run.
 */
public final class JavaKernel {
  /** What the kernel does. */
  public interface Body {
    /** Runs once. The first argument is the node's {@code handler} attribute. */
    void compute(long handler, KernelContext context);
  }

  /** The garbage collector cannot see that TensorFlow refers to the callbacks. */
  private static final Set<Callback> CALLBACKS = ConcurrentHashMap.newKeySet();

  private static final Map<Long, Instance> INSTANCES = new ConcurrentHashMap<>();
  private static final AtomicLong LAST_INSTANCE = new AtomicLong();

  private JavaKernel() {}

  /** Registers the op. It has a list {@code T} in and out, and a second list that only goes in. */
  public static void register(String name, Body body) {
    CApi.Create create = JavaKernel::create;
    CApi.Compute compute = (kernel, context) -> compute(body, kernel, context);
    CApi.Delete delete = JavaKernel::delete;
    for (Callback callback : List.of(create, compute, delete)) {
      CALLBACKS.add(callback);
      // TensorFlow's thread stays attached to the JVM, which saves attaching it on every call.
      Native.setCallbackThreadInitializer(
          callback, new CallbackThreadInitializer(true, false, "tensorflow"));
    }
    keepLoaded();
    long status = CApi.TF_NewStatus();
    try {
      long op = CApi.TF_NewOpDefinitionBuilder(name);
      CApi.TF_OpDefinitionBuilderAddInput(op, "input: T");
      CApi.TF_OpDefinitionBuilderAddInput(op, "held: H");
      CApi.TF_OpDefinitionBuilderAddOutput(op, "output: T");
      CApi.TF_OpDefinitionBuilderAddAttr(op, "T: list(type)");
      CApi.TF_OpDefinitionBuilderAddAttr(op, "H: list(type) >= 0");
      CApi.TF_OpDefinitionBuilderAddAttr(op, "handler: int");
      CApi.TF_OpDefinitionBuilderSetIsStateful(op, (byte) 1);
      CApi.TF_OpDefinitionBuilderSetShapeInferenceFunction(
          op, CApi.LIBRARY.getFunction("TF_ShapeInferenceContextSetUnknownShape"));
      CApi.TF_RegisterOpDefinition(op, status);
      CApi.check(status);
      CApi.TF_RegisterKernelBuilder(
          name, CApi.TF_NewKernelBuilder(name, "CPU", create, compute, delete), status);
      CApi.check(status);
    } finally {
      CApi.TF_DeleteStatus(status);
    }
  }

  /**
   * An op cannot be unregistered, so the class loader of its callbacks must last as the JVM does.
   */
  private static void keepLoaded() {
    try {
      Runtime.getRuntime().addShutdownHook(new Thread(() -> requireNonNull(CALLBACKS)));
    } catch (IllegalStateException shuttingDown) {
      // The caller keeps it for the little time that is left.
    }
  }

  private static long create(long construction) {
    long status = CApi.TF_NewStatus();
    try {
      long[] handler = new long[1];
      CApi.TF_OpKernelConstruction_GetAttrInt64(construction, "handler", handler, status);
      long kernel = LAST_INSTANCE.incrementAndGet();
      INSTANCES.put(kernel, new Instance(handler[0]));
      return kernel;
    } catch (Throwable e) {
      return 0; // There is no way to report an error here, so running this kernel fails instead.
    } finally {
      CApi.TF_DeleteStatus(status);
    }
  }

  private static void compute(Body body, long kernel, long context) {
    long status = CApi.TF_NewStatus();
    try {
      Instance instance = requireNonNull(INSTANCES.get(kernel), "the kernel could not be created");
      body.compute(instance.handler, new KernelContext(context, status, instance));
    } catch (Throwable e) {
      CApi.TF_SetStatus(status, CApi.FAILED_PRECONDITION, describe(e));
      CApi.TF_OpKernelContext_Failure(context, status);
    } finally {
      CApi.TF_DeleteStatus(status);
    }
  }

  /** A session deletes its kernels before its resources, to which a held tensor may point. */
  private static void delete(long kernel) {
    Instance instance = INSTANCES.remove(kernel);
    if (instance != null) {
      instance.delete();
    }
  }

  private static String describe(Throwable thrown) {
    try {
      Throwable cause =
          thrown instanceof CompletionException ? requireNonNull(thrown.getCause()) : thrown;
      return cause instanceof IllegalStateException && cause.getMessage() != null
          ? cause.getMessage()
          : cause.toString();
    } catch (Throwable e) {
      return "The exchange failed with an error that could not be described";
    }
  }
}
