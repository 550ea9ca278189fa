package io.flotilla.samples;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.reflect.ClassPath;
import com.google.common.reflect.TypeToken;
import io.flotilla.samples.ClassFile.Member;
import java.io.IOException;
import java.lang.invoke.MethodType;
import java.lang.reflect.Modifier;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Stream;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.tensorflow.Graph;

/**
 * Links every class of the libraries and of the command, whether or not a test runs it. CI does so
 * with the classes that it has built, on each version of TensorFlow-Java and of Aeron that we name.
 */
class LinkageTest {
  /** Protobuf 3 has each builder override these to return its own type, and protobuf 4 does not. */
  private static final Set<String> NO_LONGER_OVERRIDDEN =
      Set.of(
          "addRepeatedField",
          "clearField",
          "clearOneof",
          "clone",
          "mergeUnknownFields",
          "setField",
          "setRepeatedField",
          "setUnknownFields");

  private static final List<ClassFile> ours = new ArrayList<>();

  @BeforeAll
  static void readClasses() throws IOException {
    for (ClassPath.ClassInfo each :
        ClassPath.from(LinkageTest.class.getClassLoader()).getAllClasses()) {
      if (each.getName().matches("io\\.flotilla\\.(?!samples\\.).*")
          && !each.url().toString().matches(".*(/test-classes/|-tests\\.jar!).*")) {
        ours.add(ClassFile.read(each.asByteSource().read()));
      }
    }
    assertThat(ours)
        .extracting(ClassFile::name)
        .contains(
            "io/flotilla/Devices",
            "io/flotilla/cli/Main",
            "io/flotilla/ops/internal/Exchange",
            "io/flotilla/transport/TransportProvider");
  }

  @Test
  void everyClassAndMemberThatWeNameExists() {
    assertThat(Graph.class.getProtectionDomain().getCodeSource().getLocation().toString())
        .contains(System.getProperty("tensorflow.version", "tensorflow-core-api"));
    List<String> missing = new ArrayList<>();
    for (ClassFile file : ours) {
      file.classes().stream()
          .filter(name -> load(name).isEmpty())
          .forEach(name -> missing.add(file.name() + " needs " + name));
      file.members().stream()
          .filter(member -> !member.owner().matches("java/.*|\\[.*") && !exists(member))
          .forEach(member -> missing.add(file.name() + " needs " + member));
    }
    assertThat(missing).isEmpty();
  }

  @Test
  void noClassOfOursLacksAMethodThatASupertypeAsksFor() {
    assertThat(
            ours.stream()
                .flatMap(file -> load(file.name()).stream())
                .filter(type -> !Modifier.isAbstract(type.getModifiers()))
                .flatMap(type ->
                    Stream.of(type.getMethods())
                        .filter(m -> Modifier.isAbstract(m.getModifiers()))
                        .map(m -> type.getName() + " lacks " + m)))
        .isEmpty();
  }

  /** TensorFlow-Java 1.2.0 has protobuf 4, in which messages and builders have other supertypes. */
  @Test
  void nothingDependsOnWhatProtobufFourChanges() {
    List<String> faults = new ArrayList<>();
    for (ClassFile file : ours) {
      Stream.concat(file.classes().stream(), file.members().stream().map(Member::toString))
          .filter(text -> text.matches(".*com/google/protobuf/\\w+V3.*"))
          .forEach(text -> faults.add(file.name() + " names " + text));
      file.members().stream()
          .filter(m ->
              m.owner().startsWith("org/tensorflow/proto/")
                  && NO_LONGER_OVERRIDDEN.contains(m.name()))
          .forEach(m -> faults.add(file.name() + " must call " + m + " on a Message.Builder"));
    }
    assertThat(faults).isEmpty();
  }

  @Test
  void aMethodThatReturnsAnotherTypeCountsAsMissing() {
    String graph = "org/tensorflow/Graph";
    assertThat(exists(new Member(graph, "toGraphDef", "()Lorg/tensorflow/proto/GraphDef;")))
        .isTrue();
    assertThat(exists(new Member(graph, "toGraphDef", "()[B"))).isFalse();
  }

  private static boolean exists(Member member) {
    Class<?> owner = load(member.owner()).orElse(Object.class);
    if (member.name().equals("<init>")) {
      return Stream.of(owner.getDeclaredConstructors())
          .anyMatch(
              each -> member.descriptor().equals(descriptor(void.class, each.getParameterTypes())));
    }
    return Stream.<Class<?>>concat(
            TypeToken.of(owner).getTypes().rawTypes().stream(), Stream.of(Object.class))
        .anyMatch(type -> declares(type, member));
  }

  private static boolean declares(Class<?> type, Member member) {
    return Stream.concat(
            Stream.of(type.getDeclaredFields())
                .filter(field -> field.getName().equals(member.name()))
                .map(field -> field.getType().descriptorString()),
            Stream.of(type.getDeclaredMethods())
                .filter(method -> method.getName().equals(member.name()))
                .map(method -> descriptor(method.getReturnType(), method.getParameterTypes())))
        .anyMatch(member.descriptor()::equals);
  }

  private static String descriptor(Class<?> result, Class<?>[] parameters) {
    return MethodType.methodType(result, parameters).descriptorString();
  }

  private static Optional<Class<?>> load(String name) {
    try {
      return Optional.of(
          Class.forName(name.replace('/', '.'), false, LinkageTest.class.getClassLoader()));
    } catch (ClassNotFoundException | LinkageError e) {
      return Optional.empty();
    }
  }
}
