<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
         xsi:schemaLocation="http://maven.apache.org/POM/4.0.0 https://maven.apache.org/xsd/maven-4.0.0.xsd">
  <modelVersion>4.0.0</modelVersion>

  <!-- It has no parent, so that Flotilla's versions of the libraries do not replace Spark's.
       It is never installed, so its own version does not change. -->
  <groupId>io.flotilla</groupId>
  <artifactId>spark-home-4.1</artifactId>
  <version>1</version>
  <packaging>pom</packaging>
  <description>Makes its target a Spark home, to which the sample's test submits the sample.</description>

  <properties>
    <maven.install.skip>true</maven.install.skip>
    <home.spark>4.1.4</home.spark>
    <home.scala>2.13</home.scala>
    <home.guava>33.4.8-jre</home.guava>
    <home.gson>2.11.0</home.gson>
    <home.protobuf>4.33.0</home.protobuf>
  </properties>

  <dependencies>
    <dependency>
      <groupId>org.apache.spark</groupId>
      <artifactId>spark-core_${home.scala}</artifactId>
      <version>${home.spark}</version>
    </dependency>
    <!-- A cluster has these ahead of a job's jar: those of Spark's release, and a protobuf that is not TensorFlow's. -->
    <dependency>
      <groupId>com.google.guava</groupId>
      <artifactId>guava</artifactId>
      <version>${home.guava}</version>
    </dependency>
    <dependency>
      <groupId>com.google.code.gson</groupId>
      <artifactId>gson</artifactId>
      <version>${home.gson}</version>
    </dependency>
    <dependency>
      <groupId>com.google.protobuf</groupId>
      <artifactId>protobuf-java</artifactId>
      <version>${home.protobuf}</version>
    </dependency>
  </dependencies>

  <build>
    <plugins>
      <!-- There is nothing to format here, but spotless:apply fails in a module that does not name the plugin. -->
      <plugin>
        <groupId>com.diffplug.spotless</groupId>
        <artifactId>spotless-maven-plugin</artifactId>
        <version>3.12.0</version>
        <configuration>
          <skip>true</skip>
        </configuration>
      </plugin>
      <plugin>
        <artifactId>maven-dependency-plugin</artifactId>
        <version>3.11.0</version>
        <executions>
          <execution>
            <phase>package</phase>
            <goals>
              <goal>copy-dependencies</goal>
            </goals>
            <configuration>
              <outputDirectory>${project.build.directory}/jars</outputDirectory>
            </configuration>
          </execution>
        </executions>
      </plugin>
    </plugins>
  </build>
</project>
