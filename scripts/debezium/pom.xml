<?xml version="1.0" encoding="UTF-8"?>
<!-- The Debezium of the mirror test. scripts/test-debezium builds it, and scripts/lint-java lints it. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <parent>
    <!-- For the compiler's and the linter's settings, and a logger. -->
    <groupId>enrichd</groupId>
    <artifactId>peers</artifactId>
    <version>0</version>
    <relativePath>../../bench/peers/pom.xml</relativePath>
  </parent>
  <artifactId>test-debezium</artifactId>

  <properties>
    <debezium.version>3.7.1.Final</debezium.version>
  </properties>

  <dependencies>
    <dependency>
      <groupId>io.debezium</groupId>
      <artifactId>debezium-embedded</artifactId>
      <version>${debezium.version}</version>
    </dependency>
    <dependency>
      <groupId>io.debezium</groupId>
      <artifactId>debezium-connector-postgres</artifactId>
      <version>${debezium.version}</version>
    </dependency>
  </dependencies>
</project>
