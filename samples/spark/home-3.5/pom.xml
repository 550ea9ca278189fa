<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
         xsi:schemaLocation="http://maven.apache.org/POM/4.0.0 https://maven.apache.org/xsd/maven-4.0.0.xsd">
  <modelVersion>4.0.0</modelVersion>

  <parent>
    <groupId>io.flotilla</groupId>
    <artifactId>spark-home-4.1</artifactId>
    <version>1</version>
    <relativePath>../home-4.1/pom.xml</relativePath>
  </parent>

  <artifactId>spark-home-3.5</artifactId>
  <packaging>pom</packaging>

  <properties>
    <home.spark>3.5.10</home.spark>
    <home.scala>2.12</home.scala>
    <home.guava>14.0.1</home.guava>
    <home.gson>2.2.4</home.gson>
    <home.protobuf>2.5.0</home.protobuf>
  </properties>
</project>
