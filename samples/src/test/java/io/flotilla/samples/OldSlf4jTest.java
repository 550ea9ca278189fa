package io.flotilla.samples;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.base.Splitter;
import com.google.common.reflect.ClassPath;
import io.flotilla.transport.internal.util.Logs;
import io.flotilla.transport.testing.internal.Together;
import java.io.IOException;
import java.lang.invoke.MethodType;
import java.lang.reflect.Method;
import java.net.URL;
import java.net.URLClassLoader;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import org.junit.jupiter.api.Test;
import org.slf4j.Logger;

/** Hosts such as Hadoop put SLF4J 1.7 first on the class path. The build copies its jars. */
class OldSlf4jTest {
  private static final Path OLD = Path.of("target", "old-slf4j");

  /** Logs in each of the ways that differ in their arguments. */
  public static final class Program implements Runnable {
    @Override
    public void run() {
      Logger log = Logs.of(Program.class);
      log.info("quiet {}", 0);
      log.warn("plain");
      log.warn("one {}", 1);
      log.warn("three {} {} {}", 1, null, 3);
      log.error("cause {}", 1, new IOException("why"));
    }
  }

  @Test
  void withNoBackendTheWarningsGoToStandardError() throws Exception {
    for (String logged : List.of(logWith(), logWith("slf4j-api.jar"))) {
      assertThat(logged)
          .contains(
              "Flotilla WARN: plain",
              "Flotilla WARN: one 1",
              "Flotilla WARN: three 1 null 3",
              "Flotilla ERROR: cause 1 java.io.IOException: why")
          .doesNotContain("quiet");
    }
  }

  @Test
  void theOldSilentBackendCountsOnlyWithTheOldApi() throws Exception {
    assertThat(logWith("slf4j-api.jar", "slf4j-nop.jar")).isEmpty();
    assertThat(logWith("slf4j-nop.jar")).contains("Flotilla WARN: plain");
  }

  @Test
  void theLibrariesNameNothingThatTheOldApiLacks() throws IOException {
    Set<String> used = new HashSet<>();
    for (ClassPath.ClassInfo each : ClassPath.from(getClass().getClassLoader()).getAllClasses()) {
      if (each.getName().startsWith("io.flotilla.")) {
        ClassFile file = ClassFile.read(each.asByteSource().read());
        used.addAll(file.classes());
        file.members().forEach(member -> used.add(member.toString()));
      }
    }
    Set<String> offered = new HashSet<>();
    URL[] api = {OLD.resolve("slf4j-api.jar").toUri().toURL()};
    try (URLClassLoader old = new URLClassLoader(api, null)) {
      for (ClassPath.ClassInfo each : ClassPath.from(old).getAllClasses()) {
        String name = each.getName().replace('.', '/');
        offered.add(name);
        for (Method method : each.load().getMethods()) {
          MethodType type =
              MethodType.methodType(method.getReturnType(), method.getParameterTypes());
          offered.add(name + "." + method.getName() + type.descriptorString());
        }
      }
    }
    assertThat(used)
        .filteredOn(name -> name.startsWith("org/slf4j/"))
        .isNotEmpty()
        .allMatch(offered::contains);
  }

  /** Runs the program with some old jars ahead of this class path, and with no other backend. */
  private static String logWith(String... jars) throws Exception {
    List<URL> path = new ArrayList<>();
    for (String jar : jars) {
      path.add(OLD.resolve(jar).toRealPath().toUri().toURL());
    }
    for (Class<?> type : List.of(Program.class, Logs.class, Logger.class, Splitter.class)) {
      path.add(type.getProtectionDomain().getCodeSource().getLocation());
    }
    try (URLClassLoader loader =
        new URLClassLoader(path.toArray(URL[]::new), ClassLoader.getPlatformClassLoader())) {
      return Together.logged(
          (Runnable) loader.loadClass(Program.class.getName()).getConstructor().newInstance());
    }
  }
}
