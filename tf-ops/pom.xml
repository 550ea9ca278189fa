<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
         xsi:schemaLocation="http://maven.apache.org/POM/4.0.0 https://maven.apache.org/xsd/maven-4.0.0.xsd">
  <modelVersion>4.0.0</modelVersion>

  <parent>
    <groupId>io.flotilla</groupId>
    <artifactId>flotilla-parent</artifactId>
    <version>${revision}</version>
  </parent>

  <artifactId>flotilla-tf-ops</artifactId>
  <name>Flotilla TensorFlow ops</name>
  <description>The local update ops, and the exchange op that hands tensors to Java.</description>

  <properties>
    <module.name>io.flotilla.ops</module.name>
    <maven.compiler.release>${library.release}</maven.compiler.release>
  </properties>

  <dependencies>
    <dependency>
      <groupId>org.tensorflow</groupId>
      <artifactId>tensorflow-core-api</artifactId>
    </dependency>
    <dependency>
      <groupId>net.java.dev.jna</groupId>
      <artifactId>jna</artifactId>
    </dependency>
    <dependency>
      <groupId>org.tensorflow</groupId>
      <artifactId>tensorflow-core-native</artifactId>
      <classifier>${tensorflow.classifier}</classifier>
      <scope>test</scope>
    </dependency>
  </dependencies>
</project>
