package io.flotilla.samples;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.fasterxml.jackson.annotation.JsonAnySetter;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.introspect.Annotated;
import com.fasterxml.jackson.databind.introspect.JacksonAnnotationIntrospector;
import com.fasterxml.jackson.dataformat.yaml.YAMLMapper;
import com.google.common.base.Splitter;
import io.fabric8.kubernetes.api.model.Container;
import io.fabric8.kubernetes.api.model.PersistentVolumeClaim;
import io.fabric8.kubernetes.api.model.Service;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.flotilla.samples.train.TrainOptions;
import io.flotilla.transport.internal.config.Settings;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import org.junit.jupiter.api.Test;

/** Reads the manifest into the classes that are generated from Kubernetes' OpenAPI schema. */
class KubernetesTest {
  /** Without their {@link JsonAnySetter}, those classes refuse a field that the schema lacks. */
  private static final ObjectMapper STRICT =
      new YAMLMapper()
          .setAnnotationIntrospector(
              new JacksonAnnotationIntrospector() {
                private static final long serialVersionUID = 1;

                @Override
                public Boolean hasAnySetter(Annotated member) {
                  return false;
                }
              });

  @Test
  void theManifestFitsTheSchemaAndItsPodsGetValidSettings() throws IOException {
    List<String> documents =
        Splitter.on("\n---\n").splitToList(Files.readString(Path.of("deploy/kubernetes.yaml")));
    Service service = STRICT.readValue(documents.get(0), Service.class);
    PersistentVolumeClaim claim = STRICT.readValue(documents.get(1), PersistentVolumeClaim.class);
    Job job = STRICT.readValue(documents.get(2), Job.class);
    assertThatThrownBy(
            () -> STRICT.readValue(documents.get(2).replace("subdomain", "domain"), Job.class))
        .hasMessageContaining("Unrecognized field");

    Container worker = job.getSpec().getTemplate().getSpec().getContainers().get(0);
    Map<String, String> environment =
        new HashMap<>(
            Map.of("JOB_COMPLETION_INDEX", "3", "HOSTNAME", job.getMetadata().getName() + "-3"));
    worker
        .getEnv()
        .forEach(v -> environment.put(v.getName(), Objects.toString(v.getValue(), "a secret")));
    Settings settings = Settings.of(Map.of(), environment);
    assertThat(settings.size()).isEqualTo(job.getSpec().getCompletions());
    assertThat(settings.elastic()).isTrue();
    assertThat(settings.rendezvous().get(0).getHost())
        .endsWith("." + service.getMetadata().getName());
    assertThat(claim.getSpec().getAccessModes()).containsExactly("ReadWriteMany");
    TrainOptions.parse(String.join(" ", worker.getArgs().subList(1, worker.getArgs().size())));
  }
}
