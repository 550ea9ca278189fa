package io.flotilla.samples;

import static com.tngtech.archunit.base.DescribedPredicate.alwaysTrue;
import static com.tngtech.archunit.base.DescribedPredicate.not;
import static com.tngtech.archunit.core.domain.JavaClass.Predicates.belongToAnyOf;
import static com.tngtech.archunit.core.domain.JavaClass.Predicates.resideInAPackage;
import static com.tngtech.archunit.core.domain.JavaClass.Predicates.resideOutsideOfPackage;
import static com.tngtech.archunit.lang.syntax.ArchRuleDefinition.noClasses;
import static com.tngtech.archunit.library.Architectures.layeredArchitecture;
import static com.tngtech.archunit.library.dependencies.SlicesRuleDefinition.slices;
import static org.assertj.core.api.Assertions.assertThat;

import com.tngtech.archunit.core.domain.JavaClass;
import com.tngtech.archunit.core.domain.JavaClasses;
import com.tngtech.archunit.core.domain.JavaModifier;
import com.tngtech.archunit.core.importer.ClassFileImporter;
import io.flotilla.Role;
import io.flotilla.transport.GroupFailureException;
import io.flotilla.transport.internal.util.Logs;
import java.io.ObjectInputStream;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.slf4j.LoggerFactory;

class ArchitectureTest {
  private static final JavaClasses CLASSES =
      new ClassFileImporter()
          .withImportOption(at ->
              !at.contains("test-classes")
                  && !at.contains("-tests.jar")
                  && !at.contains("jmh_generated"))
          .importPackages("io.flotilla");

  @Test
  void modulesDependOneWay() {
    layeredArchitecture()
        .consideringOnlyDependenciesInLayers()
        .layer("samples")
        .definedBy("io.flotilla.samples..")
        .layer("cli")
        .definedBy("io.flotilla.cli..")
        .layer("strategy")
        .definedBy("io.flotilla", "io.flotilla.internal..")
        .layer("ops")
        .definedBy("io.flotilla.ops..")
        .layer("transport")
        .definedBy("io.flotilla.transport..")
        .whereLayer("cli")
        .mayOnlyAccessLayers("strategy", "transport")
        .whereLayer("strategy")
        .mayOnlyAccessLayers("ops", "transport")
        .whereLayer("ops")
        .mayNotAccessAnyLayer()
        .whereLayer("transport")
        .mayNotAccessAnyLayer()
        .check(CLASSES);
  }

  @Test
  void eachRoomKnowsOnlyItsOwnJob() {
    forbid("io.flotilla.transport..", "org.tensorflow..");
    forbid("io.flotilla.ops..", "java.net..", "java.nio.channels..", "io.aeron..");
    forbid("..congestion..", "java.net..", "java.nio.channels..", "io.aeron..");
    forbid("..membership..", "java.net..", "java.nio..", "..collective..");
    for (String neutral :
        List.of("..collective..", "..group..", "io.flotilla", "io.flotilla.internal..")) {
      forbid(neutral, "..aeron..", "..tcp..", "..memory..");
    }
    noClasses()
        .that()
        .resideOutsideOfPackages("..capi..", "..offload..", "..samples..")
        .should()
        .dependOnClassesThat()
        .resideInAPackage("com.sun.jna..")
        .check(CLASSES);
    noClasses()
        .should()
        .dependOnClassesThat()
        .belongToAnyOf(ObjectInputStream.class)
        .check(CLASSES);
  }

  @Test
  void strategyCallsOnePackageOfTransport() {
    noClasses()
        .that()
        .resideInAnyPackage("io.flotilla", "io.flotilla.internal..")
        .should()
        .dependOnClassesThat(
            resideInAPackage("io.flotilla.transport..")
                .and(resideOutsideOfPackage("..group"))
                .and(not(belongToAnyOf(GroupFailureException.class))))
        .check(CLASSES);
  }

  @Test
  void noLoggerBypassesTheFallbackToStandardError() {
    noClasses()
        .that()
        .doNotBelongToAnyOf(Logs.class)
        .should()
        .dependOnClassesThat()
        .belongToAnyOf(LoggerFactory.class)
        .check(CLASSES);
  }

  @Test
  void packagesHaveNoCycles() {
    // Role is a plain enum, which the API and all that is behind it share.
    slices()
        .matching("io.(**)")
        .should()
        .beFreeOfCycles()
        .ignoreDependency(alwaysTrue(), belongToAnyOf(Role.class))
        .check(CLASSES);
  }

  @Test
  void thePublicTypesAreThese() {
    assertThat(
            CLASSES.stream()
                .filter(type ->
                    type.getModifiers().contains(JavaModifier.PUBLIC)
                        && type.isTopLevelClass()
                        && !type.getName().matches(".*(internal|samples|\\.cli\\.).*"))
                .map(JavaClass::getSimpleName))
        .containsExactlyInAnyOrder(
            "Checkpoints",
            "Devices",
            "KerasModel",
            "LocalAdam",
            "LocalMomentum",
            "LocalOptimizer",
            "LocalStep",
            "LocalWrapper",
            "Plan",
            "Role",
            "Round",
            "Sampler",
            "SavedModels",
            "Schedule",
            "Shards",
            "Snapshot",
            "Strategy",
            "Topology",
            "Trainable",
            "Trainer",
            "Worker",
            "NesterovUpdate",
            "PolyakUpdate",
            "GroupFailureException",
            "Transport",
            "TransportProvider");
  }

  private static void forbid(String from, String... to) {
    noClasses()
        .that()
        .resideInAPackage(from)
        .should()
        .dependOnClassesThat()
        .resideInAnyPackage(to)
        .check(CLASSES);
  }
}
