package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.base.Splitter;
import io.flotilla.transport.testing.internal.Child;
import java.io.File;
import java.net.URL;
import java.net.URLClassLoader;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.Operand;
import org.tensorflow.types.TFloat32;

/** An application server or a notebook loads the library again, with or without TensorFlow. */
@Tag("slow")
class ClassLoadersTest {
  @ParameterizedTest
  @ValueSource(strings = {"none", ".*(tensorflow|ndarray|javacpp|protobuf)[^/]*\\.jar"})
  void eachOfThreeClassLoadersTrains(String sharedJars) throws Exception {
    assertThat(Child.run(Child.java(Server.class, sharedJars).toArray(String[]::new)).lines())
        .filteredOn("[[0.75], [0.75]]"::equals)
        .hasSize(3);
  }

  static final class Server {
    public static void main(String[] arguments) throws Exception {
      List<URL> shared = new ArrayList<>();
      List<URL> own = new ArrayList<>();
      for (String jar :
          Splitter.on(File.pathSeparator).split(System.getProperty("java.class.path"))) {
        (jar.matches(arguments[0]) ? shared : own).add(Path.of(jar).toUri().toURL());
      }
      ClassLoader parent =
          new URLClassLoader(shared.toArray(URL[]::new), ClassLoader.getPlatformClassLoader());
      for (int i = 0; i < 3; i++) {
        ClassLoader loader = new URLClassLoader(own.toArray(URL[]::new), parent);
        Thread.currentThread().setContextClassLoader(loader);
        ((Runnable) loader.loadClass(Application.class.getName()).getConstructor().newInstance())
            .run();
        System.gc();
      }
    }
  }

  public static final class Application implements Runnable {
    @Override
    public void run() {
      System.out.println(
          Jobs.run(
              2,
              bench -> {
                Operand<TFloat32> x = bench.variable("x", 0);
                bench.steps(
                    bench
                        .optimizer(Strategy.periodic(1))
                        .learningRate(0.5f)
                        .build()
                        .minimize(bench.pull(x)),
                    1);
                return bench.list(x);
              }));
    }
  }
}
