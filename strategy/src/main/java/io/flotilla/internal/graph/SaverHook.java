package io.flotilla.internal.graph;

import io.flotilla.transport.internal.group.Loggers;
import java.lang.reflect.Field;
import java.lang.reflect.InvocationHandler;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Method;
import java.lang.reflect.Proxy;
import java.util.Map;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.tensorflow.Graph;
import org.tensorflow.OperationBuilder;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.Scope;
import org.tensorflow.proto.DataType;
import org.tensorflow.proto.SaverDef;

/**
 * Makes {@code Session.save} and {@code restore} use a {@link Saver}.
 *
 * <p>TensorFlow-Java builds its saver at the first save or restore, and has no hook there. Building
 * ours in advance would miss every variable made after {@code minimize}, which is where users of
 * the stock optimizers have to make their counters and metrics. So the graph's base scope is
 * wrapped, and when the stock saver asks it for its three entry points it is handed ours.
 */
public final class SaverHook {
  private static final Logger log = Loggers.of(SaverHook.class);

  private static final String STOCK_RESTORE = "save/restore_all";

  private SaverHook() {}

  /** Does nothing to a graph that has the hook already. */
  public static void install(Graph graph) {
    Scope base = graph.baseScope();
    if (Proxy.isProxyClass(base.getClass()) || graph.operation(Saver.CONTENTS) != null) {
      return;
    }
    try {
      SaverDef earlier = earlierSaver(graph);
      field("baseScope")
          .set(
              graph,
              proxy(
                  Scope.class,
                  (self, method, arguments) ->
                      method.getName().equals("withSubScope") && isStockSaverCalling()
                          ? diverted(
                              base.withSubScope("stock_save"), SessionRestore.saver(graph, earlier))
                          : call(base, method, arguments)));
      // With an op of that name the graph would never ask for a saver, so ours must be built now.
      field("saverDef")
          .set(
              graph,
              graph.operation(STOCK_RESTORE) == null
                  ? null
                  : SessionRestore.saver(graph, earlier).toSaverDef());
    } catch (ReflectiveOperationException | RuntimeException e) {
      log.warn(
          "Session.save will leave out resource variables, and Session.restore will refuse the"
              + " checkpoints of stock optimizers, because of {}. Checkpoints is not affected.",
          e.toString());
      Ops init = Ops.create(graph).withInitScope();
      Var.declare(init, Saver.CONTENTS, DataType.DT_STRING, Shape.scalar(), false)
          .assign(init, init.constant(Saver.EVERYTHING));
    }
  }

  /** Returns the saver that a graph was loaded with, or has built before, if it has one. */
  private static @Nullable SaverDef earlierSaver(Graph graph) throws ReflectiveOperationException {
    SaverDef own = (SaverDef) field("saverDef").get(graph);
    if (own != null) {
      return own.getRestoreOpName().isEmpty() ? null : own;
    }
    return graph.operation(STOCK_RESTORE) == null || graph.operation("save/filename") == null
        ? null
        : SaverDef.newBuilder()
            .setFilenameTensorName("save/filename:0")
            .setRestoreOpName(STOCK_RESTORE)
            .build();
  }

  private static Field field(String name) throws NoSuchFieldException {
    Field field = Graph.class.getDeclaredField(name);
    field.setAccessible(true);
    return field;
  }

  /** Looks no further than the caller of Ops.withSubScope, as our own saver calls that too. */
  private static boolean isStockSaverCalling() {
    return StackWalker.getInstance()
        .walk(frames ->
            frames
                .dropWhile(f -> !f.getClassName().equals(Ops.class.getName()))
                .skip(1)
                .findFirst())
        .filter(caller -> caller.getMethodName().equals("addVariableSaver"))
        .isPresent();
  }

  private static Scope diverted(Scope scope, Saver saver) {
    Map<Object, Op> entryPoints =
        Map.of("Placeholder", saver.filename(), "Identity", saver.save(), "NoOp", saver.restore());
    return proxy(
        Scope.class,
        (self, method, arguments) -> {
          Op ours = method.getName().equals("opBuilder") ? entryPoints.get(arguments[0]) : null;
          if (ours != null) {
            return proxy(
                OperationBuilder.class,
                (builder, step, unused) -> step.getName().equals("build") ? ours.op() : builder);
          }
          Object result = call(scope, method, arguments);
          return result instanceof Scope derived ? diverted(derived, saver) : result;
        });
  }

  private static Object call(Object target, Method method, Object[] arguments) throws Throwable {
    try {
      return method.invoke(target, arguments);
    } catch (InvocationTargetException e) {
      throw e.getTargetException();
    }
  }

  private static <T> T proxy(Class<T> type, InvocationHandler handler) {
    return type.cast(Proxy.newProxyInstance(type.getClassLoader(), new Class<?>[] {type}, handler));
  }
}
