CREATE TABLE `holdfast_history` (
  `seq` bigint(20) NOT NULL AUTO_INCREMENT,
  `format_version` bigint(20) NOT NULL,
  `stream` varchar(190) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin NOT NULL,
  `aggregate_id` longtext CHARACTER SET utf8mb4 COLLATE utf8mb4_bin NOT NULL,
  `kind` varchar(16) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin NOT NULL,
  `begins_life` bigint(20) NOT NULL,
  `previous_version` bigint(20) DEFAULT NULL,
  `aggregate_version` bigint(20) NOT NULL,
  `saved_at` bigint(20) NOT NULL,
  `acting_user` longtext DEFAULT NULL,
  `headers` longtext NOT NULL,
  `checksum` bigint(20) NOT NULL,
  `depth` bigint(20) NOT NULL,
  `room` bigint(20) NOT NULL,
  `legend` longtext DEFAULT NULL,
  `base` longtext DEFAULT NULL,
  `patch` longtext DEFAULT NULL,
  PRIMARY KEY (`stream`,`seq`),
  KEY `holdfast_history_version` (`stream`,`aggregate_version`,`seq`),
  KEY `holdfast_history_time` (`stream`,`saved_at`,`seq`),
  KEY `holdfast_history_life` (`stream`,`begins_life`,`seq`),
  KEY `holdfast_history_seq` (`seq`)
) ENGINE=InnoDB AUTO_INCREMENT=6 DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `holdfast_history` VALUES
(1,1,'Specimen:0194cafe000070008000000000000001','0194cafe-0000-7000-8000-000000000001','kept',1,NULL,1,10000000,NULL,'{}',-4121254424988080137,0,4096,'[{\"columns\":[[\"id\",\"id\",\"uuid\"],[\"flag\",\"flag\",\"bool\"],[\"whole\",\"whole\",\"int\"],[\"real\",\"real\",\"float\"],[\"money\",\"money\",\"decimal\"],[\"words\",\"words\",\"text\"],[\"absent\",\"absent\",\"text\"],[\"bytes\",\"bytes\",\"bytes\"],[\"day\",\"day\",\"date\"],[\"clock\",\"clock\",\"time\"],[\"wall\",\"wall\",\"datetime\"],[\"instant\",\"instant\",\"instant\"],[\"moment\",\"moment\",\"instant\"],[\"json\",\"json\",\"json\"],[\"phase\",\"phase\",\"text\"]],\"links\":[[\"steps[]\",1]],\"table\":\"specimen\"},{\"columns\":[[\"words\",\"steps\",\"text\"]],\"links\":[],\"table\":\"specimen_step\"}]',NULL,'{\"bytes\":\"AH//\",\"clock\":\"04:05:06.789012\",\"day\":\"2026-02-03\",\"flag\":true,\"id\":\"0194cafe-0000-7000-8000-000000000001\",\"instant\":\"2026-02-03T04:05:06.789012\",\"json\":\"{\\\"a\\\":[1,2.5,null,\\\"é\\\"]}\",\"moment\":\"2026-02-03T04:05:06\",\"money\":\"-1234.50\",\"phase\":\"DriedOut\",\"real\":0.30000000000000004,\"steps[]\":{\"0\":{\"words\":\"press\"},\"1\":{\"words\":\"dry\"}},\"wall\":\"2026-02-03T04:05:06.789012\",\"whole\":-9223372036854775808,\"words\":\"it\'s café 😀\"}'),
(2,1,'Specimen:0194cafe000070008000000000000001','0194cafe-0000-7000-8000-000000000001','changed',0,1,2,20000000,'Ada','{\"trace\":\"7\"}',3648348635237409799,1,3781,NULL,NULL,'{\"absent\":\"there\",\"steps[]\":{\"0\":{\"words\":\"dry\"},\"1\":null}}'),
(3,1,'Specimen:0194cafe000070008000000000000001','0194cafe-0000-7000-8000-000000000001','changed',0,3,4,30000000,'Ada','{\"trace\":\"7\"}',-1821808820004583903,0,3809,'[{\"columns\":[[\"id\",\"id\",\"uuid\"],[\"flag\",\"flag\",\"bool\"],[\"whole\",\"whole\",\"int\"],[\"real\",\"real\",\"float\"],[\"money\",\"money\",\"decimal\"],[\"words\",\"words\",\"text\"],[\"absent\",\"absent\",\"text\"],[\"bytes\",\"bytes\",\"bytes\"],[\"day\",\"day\",\"date\"],[\"clock\",\"clock\",\"time\"],[\"wall\",\"wall\",\"datetime\"],[\"instant\",\"instant\",\"instant\"],[\"moment\",\"moment\",\"instant\"],[\"json\",\"json\",\"json\"],[\"phase\",\"phase\",\"text\"]],\"links\":[[\"steps[]\",1]],\"table\":\"specimen\"},{\"columns\":[[\"words\",\"steps\",\"text\"]],\"links\":[],\"table\":\"specimen_step\"}]','{\"absent\":\"there\",\"bytes\":\"AH//\",\"clock\":\"04:05:06.789012\",\"day\":\"2026-02-03\",\"flag\":true,\"id\":\"0194cafe-0000-7000-8000-000000000001\",\"instant\":\"2026-02-03T04:05:06.789012\",\"json\":\"{\\\"a\\\":[1,2.5,null,\\\"é\\\"]}\",\"moment\":\"2026-02-03T04:05:06\",\"money\":\"-1234.50\",\"phase\":\"DriedOut\",\"real\":0.30000000000000004,\"steps[]\":{\"0\":{\"words\":\"dry\"}},\"wall\":\"2026-02-03T04:05:06.789012\",\"whole\":-9223372036854775808,\"words\":\"it\'s café 😀\"}','{\"absent\":null,\"phase\":\"Fresh\"}'),
(4,1,'Specimen:0194cafe000070008000000000000001','0194cafe-0000-7000-8000-000000000001','deleted',0,4,5,40000000,'Ada','{\"trace\":\"7\"}',-1821808820004583903,1,3809,NULL,NULL,NULL),
(5,1,'Specimen:0194cafe000070008000000000000001','0194cafe-0000-7000-8000-000000000001','added',1,NULL,1,50000000,'Ada','{\"trace\":\"7\"}',6990296432067040675,0,4096,'[{\"columns\":[[\"id\",\"id\",\"uuid\"],[\"flag\",\"flag\",\"bool\"],[\"whole\",\"whole\",\"int\"],[\"real\",\"real\",\"float\"],[\"money\",\"money\",\"decimal\"],[\"words\",\"words\",\"text\"],[\"absent\",\"absent\",\"text\"],[\"bytes\",\"bytes\",\"bytes\"],[\"day\",\"day\",\"date\"],[\"clock\",\"clock\",\"time\"],[\"wall\",\"wall\",\"datetime\"],[\"instant\",\"instant\",\"instant\"],[\"moment\",\"moment\",\"instant\"],[\"json\",\"json\",\"json\"],[\"phase\",\"phase\",\"text\"]],\"links\":[[\"steps[]\",1]],\"table\":\"specimen\"},{\"columns\":[[\"words\",\"steps\",\"text\"]],\"links\":[],\"table\":\"specimen_step\"}]',NULL,'{\"bytes\":\"AH//\",\"clock\":\"04:05:06.789012\",\"day\":\"2026-02-03\",\"flag\":false,\"id\":\"0194cafe-0000-7000-8000-000000000001\",\"instant\":\"2026-02-03T04:05:06.789012\",\"json\":\"{\\\"a\\\":[1,2.5,null,\\\"é\\\"]}\",\"moment\":\"2026-02-03T04:05:06\",\"money\":\"-1234.50\",\"phase\":\"DriedOut\",\"real\":0.30000000000000004,\"steps[]\":{\"0\":{\"words\":\"press\"},\"1\":{\"words\":\"dry\"}},\"wall\":\"2026-02-03T04:05:06.789012\",\"whole\":-9223372036854775808,\"words\":\"it\'s café 😀\"}');
CREATE TABLE `holdfast_migrations` (
  `version` varchar(255) NOT NULL,
  `applied_at` bigint(20) DEFAULT NULL,
  `checksum` varchar(64) DEFAULT NULL,
  `unfinished` varchar(4) DEFAULT NULL,
  PRIMARY KEY (`version`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
CREATE TABLE `seaql_migrations` (
  `version` varchar(255) NOT NULL,
  `applied_at` bigint(20) NOT NULL,
  PRIMARY KEY (`version`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `seaql_migrations` VALUES
('m00000000_000004_holdfast_history_v1',1798874798);
CREATE TABLE `specimen` (
  `id` binary(16) NOT NULL,
  `version` bigint(20) NOT NULL,
  `flag` tinyint(1) NOT NULL,
  `whole` bigint(20) NOT NULL,
  `real` double NOT NULL,
  `money` decimal(10,2) NOT NULL,
  `words` varchar(255) NOT NULL,
  `absent` varchar(255) DEFAULT NULL,
  `bytes` longblob NOT NULL,
  `day` date NOT NULL,
  `clock` time(6) NOT NULL,
  `wall` datetime(6) NOT NULL,
  `instant` datetime(6) NOT NULL,
  `moment` datetime(6) NOT NULL,
  `json` longtext CHARACTER SET utf8mb4 COLLATE utf8mb4_bin NOT NULL CHECK (json_valid(`json`)),
  `phase` varchar(255) NOT NULL,
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `specimen` VALUES
(0x0194CAFE000070008000000000000001,1,0,-9223372036854775808,0.30000000000000004,-1234.50,'it\'s café 😀',NULL,0x007FFF,'2026-02-03','04:05:06.789012','2026-02-03 04:05:06.789012','2026-02-03 04:05:06.789012','2026-02-03 04:05:06.000000','{\"a\":[1,2.5,null,\"é\"]}','DriedOut');
CREATE TABLE `specimen_step` (
  `specimen_id` binary(16) NOT NULL,
  `place` int(11) NOT NULL,
  `words` varchar(255) NOT NULL,
  PRIMARY KEY (`specimen_id`,`place`),
  CONSTRAINT `fk-specimen_step-specimen_id` FOREIGN KEY (`specimen_id`) REFERENCES `specimen` (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `specimen_step` VALUES
(0x0194CAFE000070008000000000000001,0,'press'),
(0x0194CAFE000070008000000000000001,1,'dry');
